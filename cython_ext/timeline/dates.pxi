# The Gregorian calendar. Days and months count from the start of 1970.

cdef double HOUR = 1 / 24.0, DAY = 1, WEEK = 7, YEAR = 365.2425, MONTH = YEAR / 12  # in days

cdef enum:
    FIRST_YEAR = 1800  # a number such as 20240315 is a date only from this year to LAST_YEAR
    LAST_YEAR = 2199
    DAYS_TO_1970 = 719_468  # from the first of March of the year 0

DAYS = {"hour": HOUR, "day": DAY, "year": YEAR}


cdef double first_day(double month) noexcept nogil:
    # In years that start with March, the leap day comes last, and every five months have 153 days.
    years = floor((month - 2) / 12)
    month, years = month - 2 - 12 * years, years + 1970
    leap_days = floor(years / 4) - floor(years / 100) + floor(years / 400)
    return 365 * years + leap_days + floor((153 * month + 2) / 5) - DAYS_TO_1970


cdef double month_of(double day) noexcept nogil:
    month = floor(day / MONTH)
    return month - (day < first_day(month)) + (day >= first_day(month + 1))


cdef Vector days_from_digits(Vector times) noexcept nogil:
    """Convert numbers such as 202403 or 20240315 to days. Return NO_VECTOR unless all are dates."""
    earliest, latest = lowest(times), highest(times)
    cdef bint has_days = earliest >= FIRST_YEAR * 10_000
    month_unit = 100.0 if has_days else 1.0
    year_unit = 100 * month_unit
    if not FIRST_YEAR * year_unit <= earliest <= latest < (LAST_YEAR + 1) * year_unit:
        return NO_VECTOR
    days = new_vector(times.n)
    for i in range(times.n):
        time = times.at[i]
        year = floor(time / year_unit)
        in_year = floor((time - year * year_unit) / month_unit)
        day = time - year * year_unit - in_year * month_unit if has_days else 1
        month = 12 * (year - 1970) + in_year - 1
        days.at[i] = first_day(month) + day - 1
        if time != floor(time) or not 1 <= in_year <= 12 or month_of(days.at[i]) != month:
            return NO_VECTOR
    return days


cdef void days_from_digits_task(void* task) noexcept nogil:
    times = <Vector*>task
    times[0] = days_from_digits(times[0])


def parse_numeric_dates(const double[::1] times):
    """Return the days since 1970 of YYYYMM or YYYYMMDD numbers, or None unless all are dates."""
    return result_of(days_from_digits_task, times)
