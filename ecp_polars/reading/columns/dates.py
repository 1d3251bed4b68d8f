"""Dates and times as people write them.

Polars' inference silently reads 01/02/2024 with the day first, and 01/02/24 as the year 24. So
this module splits each cell into its parts, and chooses one order for the whole column.
"""

from datetime import date

import polars as pl

from ecp_polars.errors import InputError, warn
from ecp_polars.frames.arguments.durations import SECONDS_PER_DAY
from ecp_polars.frames.arguments.names import TIME_WORDS, YEAR_WORDS, words_of
from ecp_polars.reading.columns.timestamps import parse_iso
from ecp_polars.reading.options import DateOrder

MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
MICROSECOND_DIGITS = 6
NANOSECONDS_A_MICROSECOND = 1000
DATE_LIKE = r"\d[-/. ]\w+[-/., ]+\d|\d{4}[-/ ]\w|[\w,][-/ ]\d{4}|^\d{4}[QMW]\d|^\d{8}T|\d年"
DATE_LIKE += r"|^[A-Za-z]{3}-\d\d$"
LONG_COLUMN = 1000  # above this many cells, dates and times of day are parsed separately
CENTURY, POSIX_PIVOT = 100, 2068  # in POSIX, a two-digit year is no later than the pivot
MIN_MONTHS = 6  # with fewer months, 1.2017 may be an exchange rate, and Jan-15 a day

MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]*\.?"
_MONTH = MONTH.replace("(?:", "(?<name>")  # captures the first three letters
_DATE_AND_TIME = (
    r"^(?<date>.*?)(?:(?:^|t|,?\s+(?:at\s+)?|_)(?<hour>\d\d?):(?<minute>\d\d)"
    r"(?::(?<second>\d\d)(?:[.,](?<fraction>\d+))?)?\s*(?:(?<half>[ap])\.?m\.?)?"
    r"\s*(?<utc>z|utc|gmt)?(?:(?<sign>[+-])(?<hours>\d\d):?(?<minutes>\d\d)?)?(?: utc)?)?$"
)
# Replacements, applied in order, that turn each unambiguous format into year-month-day.
_REWRITES = [
    (r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+", ""),
    (r"(\d)(?:st|nd|rd|th)\b", "$1"),
    (r"^(\d{4})(\d\d)(\d\d)$", "$1-$2-$3"),
    (r"^(\d{4})\s*[-/.年]\s*(\d\d?)\s*[-/.月]\s*(\d\d?)[.日]?$", "$1-$2-$3"),
    (r"^(\d{4})[-/m](\d\d?)$", "$1-$2-1"),
    (r"^(\d\d?)[-/.](\d{4})$", "$2-$1-1"),
    (rf"^(?<y>\d{{4}})[-/ ]{_MONTH}[-/ ](?<d>\d\d?)$", "${y}-${name}-${d}"),
    (rf"^(?<d>\d\d?)\.?[-/ ]?{_MONTH},?[-/ ]?(?<y>\d{{4}}|\d\d)$", "${y}-${name}-${d}"),
    (rf"^{_MONTH}[-/ ]+(?<d>\d\d?),?[-/ ](?<y>\d{{4}}|\d\d)$", "${y}-${name}-${d}"),
    (rf"^{_MONTH},?[-/ ](?<y>\d{{4}})$", "${y}-${name}-1"),
    (rf"^(?<y>\d{{4}})[-/ ]{_MONTH}$", "${y}-${name}-1"),
    (r"^q([1-4])[-/ ]?(\d{4})$", "${2}q$1"),
    *((rf"^(\d{{4}})[-/ ]?q{q + 1}$", f"$1-{3 * q + 1}-1") for q in range(4)),
]
_DATE_SPACE_TIME = r"^[\w./-]+ (?:[01]?\d|2[0-3]):[0-5]\d(?::[0-5]\d)?(?: ?[APap][Mm])?$"
_NEEDS_ORDER = r"^(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)$"


def are_dotted_months(cells: pl.Series) -> bool:
    """Say whether cells such as 01.2017 are months, and not decimal numbers."""
    if not cells.count() or not cells.str.contains(r"^(?:0?[1-9]|1[0-2])\.(?:19|20)\d\d$").all():
        return False
    is_named = bool(words_of(cells.name) & TIME_WORDS)
    months = cells.str.extract(r"^(\d+)").n_unique()
    return is_named or months >= MIN_MONTHS or cells.str.starts_with("0").any()


def with_centuries(column: pl.Series) -> pl.Series:
    """Add centuries to two-digit years that wrap from 99 to 0. Others may be elapsed years."""
    if not column.dtype.is_integer() or not words_of(column.name) & YEAR_WORDS:
        return column
    years = set(column.unique())
    if not {0, CENTURY - 1} <= years < set(range(CENTURY)):
        return column
    this_century = date.today().year // CENTURY * CENTURY
    is_earlier = column > min(set(range(CENTURY)) - years)
    return column.cast(pl.Int64) + this_century - CENTURY * is_earlier.cast(pl.Int64)


def parse_dates(cells: pl.Series, order: DateOrder | None, pattern: str | None) -> pl.Series:
    """Return Dates, Datetimes or Times, with null for any other cell. Offsets convert to UTC."""
    if pattern is not None:
        try:
            times = cells.str.to_datetime(pattern, time_unit="us", strict=False)
        except pl.exceptions.PolarsError as error:
            raise InputError(f"date_format={pattern!r} cannot be used: {error}") from error
        return _correct_centuries(times) if "%y" in pattern or "%D" in pattern else times
    parsed = parse_iso(cells)
    if parsed is None and len(cells) > LONG_COLUMN:
        parsed = _parse_separately(cells, order)
    return _parse_any_format(cells, order) if parsed is None else parsed


def _parse_separately(cells: pl.Series, order: DateOrder | None) -> pl.Series | None:
    """Parse dates and times of day separately, which is faster as each has few distinct values."""
    if not cells.str.contains(_DATE_SPACE_TIME).all():
        return None
    days, clocks = cells.str.splitn(" ", 2).struct.unnest()
    days = _parse_any_format(days.alias(cells.name), order)
    if days.dtype != pl.Date:
        return None
    return days.cast(pl.Datetime("us")) + _parse_any_format(clocks, None).cast(pl.Duration("us"))


def _parse_any_format(cells: pl.Series, order: DateOrder | None) -> pl.Series:
    """Split each distinct cell into a date, a time of day and an offset, and parse those."""
    distinct = cells.drop_nulls().unique(maintain_order=True)
    text = distinct.str.to_lowercase().str.replace(r"^(\d{8})t(\d\d)(\d\d)(\d\d)", "${1}t$2:$3:$4")
    parts = text.str.extract_groups(_DATE_AND_TIME).struct.unnest()
    clock = parts.select(_microseconds_since_midnight()).to_series()
    if (parts["date"] == "").all():
        last = SECONDS_PER_DAY * 10**MICROSECOND_DIGITS - 1  # the last microsecond stands for 24:00
        parsed = (clock.clip(upper_bound=last) * NANOSECONDS_A_MICROSECOND).cast(pl.Time)
    else:
        parsed = _parse_days(parts["date"].alias(cells.name), order)
        if parts["hour"].count():
            parsed = parsed.cast(pl.Datetime("us")) + clock.cast(pl.Duration("us"))
    zoned = parts["utc"].is_not_null() | parts["sign"].is_not_null()
    if zoned.any() and parsed.dtype == pl.Datetime:
        if (local := distinct.filter(~zoned & parsed.is_not_null())).len():
            raise InputError(
                f"Column {cells.name!r} has times with an offset, such as "
                f"{distinct.filter(zoned)[0]!r}, and without, such as {local[0]!r}. Use one kind."
            )
        minutes = 60 * _integer("hours") + _integer("minutes")
        signed = pl.when(pl.col("sign") == "-").then(-minutes).otherwise(minutes)
        offsets = parts.select(pl.duration(minutes=signed)).to_series()
        parsed = (parsed - offsets).dt.replace_time_zone("UTC")
    return cells.replace_strict(distinct, parsed, default=None, return_dtype=parsed.dtype)


def _integer(name: str) -> pl.Expr:
    return pl.col(name).cast(pl.Int64, strict=False).fill_null(0)


def _microseconds_since_midnight() -> pl.Expr:
    from_12_hour = _integer("hour") % 12 + pl.when(pl.col("half") == "p").then(12).otherwise(0)
    hour = pl.when(pl.col("half").is_null()).then(_integer("hour")).otherwise(from_12_hour)
    seconds = 3600 * hour + 60 * _integer("minute") + _integer("second")
    padded = pl.col("fraction").fill_null("").str.pad_end(MICROSECOND_DIGITS, "0")
    fraction = padded.str.head(MICROSECOND_DIGITS).cast(pl.Int64, strict=False)
    # 24:00 and a leap second are valid.
    valid = (seconds <= SECONDS_PER_DAY) & (_integer("minute") < 60) & (_integer("second") <= 60)
    return pl.when(valid).then(10**MICROSECOND_DIGITS * seconds + fraction)


def _parse_days(cells: pl.Series, order: DateOrder | None) -> pl.Series:
    distinct = cells.unique(maintain_order=True)
    text = _months_to_first_days(distinct)
    for pattern, replacement in _REWRITES:
        text = text.str.replace(pattern, replacement)
    forms = {"dmy": "$3-$2-$1", "mdy": "$3-$1-$2", "ymd": "$1-$2-$3"}
    by_order = {o: _parse_ymd(text.str.replace(_NEEDS_ORDER, form)) for o, form in forms.items()}
    days = by_order[order or _choose_order(by_order, text)]
    short_year = ~text.str.contains(r"\d{4}").fill_null(True)
    days = _correct_centuries(days.set(~short_year, None)).zip_with(short_year, days)
    return cells.replace_strict(distinct, days, default=None, return_dtype=pl.Date)


def _months_to_first_days(cells: pl.Series) -> pl.Series:
    """Prefix a day if the numbers are years, as in Jan-15, Feb-15 but not in Jan-15, Jan-16."""
    parts = cells.drop_nulls().str.extract_groups(rf"^{_MONTH}[-/ '](?<number>\d\d)$")
    months, numbers = parts.struct.unnest()
    if len(months) < MIN_MONTHS or months.has_nulls() or 2 * len(numbers.rle()) > len(months.rle()):
        return cells
    return "1-" + cells.str.replace("'", "-")


def _correct_centuries(times: pl.Series) -> pl.Series:
    """Move two-digit years after next year back a century, unless they continue from this year."""
    years, this_year = set(times.dt.year().drop_nulls().unique()), date.today().year
    last = this_year + 1
    if this_year in years:
        while last + 1 in years:
            last += 1
    if last >= POSIX_PIVOT:  # the column spans a whole century, which is taken to end now
        last = this_year
    if last > this_year + 1:
        warn(f"In column {times.name!r}, years of two digits were read as running on to {last}.")
    if max(years, default=last) <= last:
        return times
    is_future = (times.dt.year() > last).fill_null(False)
    return times.dt.offset_by(f"-{CENTURY}y").zip_with(is_future, times)


def _parse_ymd(text: pl.Series) -> pl.Series:
    """Parse year-month-day, where the month may be a name, or an ISO week such as 2024-w02."""
    text = text.str.replace_many(MONTHS, [str(month) for month in range(1, 13)])
    # As in POSIX, a year of two digits lies from 1969 to 2068.
    text = text.str.replace(r"^([0-5]\d|6[0-8])-", "20$1-").str.replace(r"^(\d\d)-", "19$1-")
    days = text.str.extract(r"^(\d{4}-\d\d?-\d\d?)$").str.to_date("%Y-%m-%d", strict=False)
    weeks = text.str.replace(r"^(\d{4})-?w(\d\d?)$", "$1 w$2 1")
    return days.fill_null(weeks.str.to_date("%G w%V %u", strict=False))


def _choose_order(by_order: dict[str, pl.Series], text: pl.Series) -> str:
    """Choose the order of day, month and year that gives the most valid dates."""
    needs_order = text.str.contains(_NEEDS_ORDER)
    if not needs_order.any():
        return "ymd"
    most = max(days.count() for days in by_order.values())
    best = [order for order, days in by_order.items() if days.count() == most]
    if "ymd" in best and len(best) > 1:
        # Mistaking days for years scatters a few weeks over decades.
        spread = {order: float(by_order[order].to_physical().to_numpy().std()) for order in best}
        others = min(spread[order] for order in best if order != "ymd")
        best = ["ymd"] if spread["ymd"] < others / 2 else best[:-1]
    ambiguous = text.filter(needs_order & (by_order["dmy"] != by_order["mdy"]))
    # Dates with dots always have the day first.
    if len(best) > 1 and len(ambiguous) and "." not in ambiguous[0]:
        raise InputError(
            f"In column {text.name!r}, {ambiguous[0]!r} could have the day or the month first, and "
            "no other date settles it. Pass date_order='dmy' or date_order='mdy'."
        )
    return best[0]
