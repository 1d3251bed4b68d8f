"""Dates and times as people write them.

Polars' own guessing reads 01/02/2024 day first without a word, and 01/02/24 as the year 24.
So the parts of each cell are picked out here, and their order is settled for the whole column.
"""

from datetime import date

import polars as pl

from ecp_polars.errors import InputError, warn
from ecp_polars.frames.arguments.durations import SECONDS_A_DAY
from ecp_polars.frames.arguments.names import TIME_WORDS, YEAR_WORDS, words_of
from ecp_polars.reading.columns.stamps import regular_times
from ecp_polars.reading.options import DateOrder

MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
MICROSECOND_DIGITS = 6
NANOSECONDS_A_MICROSECOND = 1000
DATE_LIKE = r"\d[-/. ]\w+[-/., ]+\d|\d{4}[-/ ]\w|[\w,][-/ ]\d{4}|^\d{4}[QMW]\d|^\d{8}T|\d年"
DATE_LIKE += r"|^[A-Za-z]{3}-\d\d$"
FEW = 1000  # cells
CENTURY, POSIX_PIVOT = 100, 2068  # the last year that two digits stand for
FEWEST_MONTHS = 6  # different ones, without which 1.2017 may be a rate of exchange

_MONTH = rf"(?<name>{'|'.join(MONTHS)})[a-z]*\.?"
_CLOCK = (
    r"^(?<date>.*?)(?:(?:^|t|,?\s+(?:at\s+)?|_)(?<hour>\d\d?):(?<minute>\d\d)"
    r"(?::(?<second>\d\d)(?:[.,](?<fraction>\d+))?)?\s*(?:(?<half>[ap])\.?m\.?)?"
    r"\s*(?<utc>z|utc|gmt)?(?:(?<sign>[+-])(?<hours>\d\d):?(?<minutes>\d\d)?)?(?: utc)?)?$"
)
# Spellings that leave no doubt, each rewritten as year-month-day.
_PLAIN = [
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
_HALVES = r"^[\w./-]+ (?:[01]?\d|2[0-3]):[0-5]\d(?::[0-5]\d)?(?: ?[APap][Mm])?$"
_SHORT = r"^(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)$"


def are_months(cells: pl.Series) -> bool:
    """Say whether cells such as 01.2017 are months, and not decimals."""
    if not cells.count() or not cells.str.contains(r"^(?:0?[1-9]|1[0-2])\.(?:19|20)\d\d$").all():
        return False
    is_named = bool(words_of(cells.name) & TIME_WORDS)
    months = cells.str.extract(r"^(\d+)").n_unique()
    return is_named or months >= FEWEST_MONTHS or cells.str.starts_with("0").any()


def with_centuries(column: pl.Series) -> pl.Series:
    """Complete a column of years that runs from 99 to 0. Others may count from a start."""
    if not column.dtype.is_integer() or not words_of(column.name) & YEAR_WORDS:
        return column
    years = set(column.unique())
    if not {0, CENTURY - 1} <= years < set(range(CENTURY)):
        return column
    present = date.today().year // CENTURY * CENTURY
    is_earlier = column > min(set(range(CENTURY)) - years)
    return column.cast(pl.Int64) + present - CENTURY * is_earlier.cast(pl.Int64)


def parse_dates(cells: pl.Series, order: DateOrder | None, pattern: str | None) -> pl.Series:
    """Return Dates, Datetimes or Times, null where a cell is none. Offsets give UTC."""
    if pattern is not None:
        try:
            times = cells.str.to_datetime(pattern, time_unit="us", strict=False)
        except pl.exceptions.PolarsError as error:
            raise InputError(f"date_format={pattern!r} cannot be used: {error}") from error
        return _in_their_century(times) if "%y" in pattern or "%D" in pattern else times
    quick = regular_times(cells)
    if quick is None and len(cells) > FEW:
        quick = _by_halves(cells, order)
    return _any_times(cells, order) if quick is None else quick


def _by_halves(cells: pl.Series, order: DateOrder | None) -> pl.Series | None:
    """Parse days and times of day apart, since each has few distinct cells."""
    if not cells.str.contains(_HALVES).all():
        return None
    days, clocks = cells.str.splitn(" ", 2).struct.unnest()
    days = _any_times(days.alias(cells.name), order)
    if days.dtype != pl.Date:
        return None
    return days.cast(pl.Datetime("us")) + _any_times(clocks, None).cast(pl.Duration("us"))


def _any_times(cells: pl.Series, order: DateOrder | None) -> pl.Series:
    distinct = cells.drop_nulls().unique(maintain_order=True)
    text = distinct.str.to_lowercase().str.replace(r"^(\d{8})t(\d\d)(\d\d)(\d\d)", "${1}t$2:$3:$4")
    parts = text.str.extract_groups(_CLOCK).struct.unnest()
    clock = parts.select(_clock()).to_series()
    if (parts["date"] == "").all():
        last = SECONDS_A_DAY * 10**MICROSECOND_DIGITS - 1  # which stands for 24:00
        parsed = (clock.clip(upper_bound=last) * NANOSECONDS_A_MICROSECOND).cast(pl.Time)
    else:
        parsed = _days(parts["date"].alias(cells.name), order)
        if parts["hour"].count():
            parsed = parsed.cast(pl.Datetime("us")) + clock.cast(pl.Duration("us"))
    zoned = parts["utc"].is_not_null() | parts["sign"].is_not_null()
    if zoned.any() and parsed.dtype == pl.Datetime:
        if (local := distinct.filter(~zoned & parsed.is_not_null())).len():
            raise InputError(
                f"Column {cells.name!r} has times with an offset, such as "
                f"{distinct.filter(zoned)[0]!r}, and without, such as {local[0]!r}. Use one kind."
            )
        minutes = 60 * _part("hours") + _part("minutes")
        east = pl.when(pl.col("sign") == "-").then(-minutes).otherwise(minutes)
        offsets = parts.select(pl.duration(minutes=east)).to_series()
        parsed = (parsed - offsets).dt.replace_time_zone("UTC")
    return cells.replace_strict(distinct, parsed, default=None, return_dtype=parsed.dtype)


def _part(name: str) -> pl.Expr:
    return pl.col(name).cast(pl.Int64, strict=False).fill_null(0)


def _clock() -> pl.Expr:
    """Return the microseconds since midnight."""
    twelve = _part("hour") % 12 + pl.when(pl.col("half") == "p").then(12).otherwise(0)
    hour = pl.when(pl.col("half").is_null()).then(_part("hour")).otherwise(twelve)
    seconds = 3600 * hour + 60 * _part("minute") + _part("second")
    padded = pl.col("fraction").fill_null("").str.pad_end(MICROSECOND_DIGITS, "0")
    fraction = padded.str.head(MICROSECOND_DIGITS).cast(pl.Int64, strict=False)
    # 24:00 and a leap second are times too.
    valid = (seconds <= SECONDS_A_DAY) & (_part("minute") < 60) & (_part("second") <= 60)
    return pl.when(valid).then(10**MICROSECOND_DIGITS * seconds + fraction)


def _days(cells: pl.Series, order: DateOrder | None) -> pl.Series:
    distinct = cells.unique(maintain_order=True)
    text = _with_a_first_day(distinct)
    for pattern, replacement in _PLAIN:
        text = text.str.replace(pattern, replacement)
    short = text.str.contains(_SHORT)
    templates = {"dmy": "$3-$2-$1", "mdy": "$3-$1-$2", "ymd": "$1-$2-$3"}
    readings = {o: _iso(text.str.replace(_SHORT, template)) for o, template in templates.items()}
    chosen = order or (_order(readings, text, short) if short.any() else "ymd")
    days = readings[chosen]
    is_cut = ~text.str.contains(r"\d{4}").fill_null(True)
    days = _in_their_century(days.set(~is_cut, None)).zip_with(is_cut, days)
    return cells.replace_strict(distinct, days, default=None, return_dtype=pl.Date)


def _with_a_first_day(cells: pl.Series) -> pl.Series:
    """Tell Jan-15, Feb-15 from Jan-15, Jan-16: in the first, the number is a year."""
    parts = cells.drop_nulls().str.extract_groups(rf"^{_MONTH}[-/ '](?<number>\d\d)$")
    months, numbers = parts.struct.unnest()
    if (
        len(months) < FEWEST_MONTHS
        or months.has_nulls()
        or 2 * len(numbers.rle()) > len(months.rle())
    ):
        return cells
    return "1-" + cells.str.replace("'", "-")


def _in_their_century(times: pl.Series) -> pl.Series:
    """Move years of two digits out of the future, unless they run on from the present."""
    years, this_year = set(times.dt.year().drop_nulls().unique()), date.today().year
    last = this_year + 1
    if this_year in years:
        while last + 1 in years:
            last += 1
    if last >= POSIX_PIVOT:  # a whole century, which ends now
        last = this_year
    if last > this_year + 1:
        warn(f"In column {times.name!r}, years of two digits were read as running on to {last}.")
    if max(years, default=last) <= last:
        return times
    is_late = (times.dt.year() > last).fill_null(False)
    return times.dt.offset_by(f"-{CENTURY}y").zip_with(is_late, times)


def _iso(text: pl.Series) -> pl.Series:
    text = text.str.replace_many(MONTHS, [str(month) for month in range(1, 13)])
    # As in POSIX, a year of two digits lies from 1969 to 2068.
    text = text.str.replace(r"^([0-5]\d|6[0-8])-", "20$1-").str.replace(r"^(\d\d)-", "19$1-")
    days = text.str.extract(r"^(\d{4}-\d\d?-\d\d?)$").str.to_date("%Y-%m-%d", strict=False)
    weeks = text.str.replace(r"^(\d{4})-?w(\d\d?)$", "$1 w$2 1").str.to_date(
        "%G w%V %u", strict=False
    )
    return days.fill_null(weeks)


def _order(readings: dict[str, pl.Series], text: pl.Series, short: pl.Series) -> str:
    most = max(reading.count() for reading in readings.values())
    fitting = [order for order, reading in readings.items() if reading.count() == most]
    if "ymd" in fitting and len(fitting) > 1:
        # With days taken for years, a few weeks spread over decades.
        span = {o: float(readings[o].to_physical().to_numpy().std()) for o in fitting}
        others = min(span[order] for order in fitting if order != "ymd")
        fitting = ["ymd"] if span["ymd"] < others / 2 else fitting[:-1]
    example = text.filter(short & (readings["dmy"] != readings["mdy"]))
    # Nobody writes the month first with dots.
    if len(fitting) > 1 and len(example) and "." not in example[0]:
        raise InputError(
            f"In column {text.name!r}, {example[0]!r} could have the day or the month first, and "
            "no other date settles it. Pass date_order='dmy' or date_order='mdy'."
        )
    return fitting[0]
