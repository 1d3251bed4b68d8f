# Python's access to single building blocks of the model, so that tests can compare each with a
# naive twin.

cdef class Probe(Arena):
    """Use it as a context manager, with a `stop` that is never set, on small arrays."""

    def __enter__(self):
        global thread_workspace
        thread_workspace = &self.space
        return self

    def __exit__(self, *_):
        global thread_workspace
        thread_workspace = NULL

    def quantile(self, values, share):
        return quantile(as_vector(values), share)

    def sorted_copy(self, values):
        return as_array(sorted_copy(as_vector(values)))

    def ranks(self, values):
        return as_array(ranks(as_vector(values)))

    def group_medians(self, values, groups, count):
        return as_array(group_medians(as_vector(values), as_indices(groups), count))

    def running_quantile(self, values, radius, share):
        return as_array(running_quantile(as_vector(values), radius, share))

    def running_max(self, values, radius):
        return as_array(running_max(as_vector(values), radius))

    def running_mean(self, values, width):
        return as_array(running_mean(as_vector(values), width))

    def trimmed_means(self, values, width, trimmed):
        return as_array(trimmed_means(as_vector(values), width, trimmed))

    def fft(self, values):
        result = fft(as_vector(values))
        return as_array(Vector(result.real, result.n)), as_array(Vector(result.imaginary, result.n))

    def periodogram(self, values):
        return as_array(periodogram(as_vector(values)))

    def padded_periodogram(self, values, size):
        return as_array(padded_periodogram(as_vector(values), size))

    def month_of(self, day):
        return month_of(day), first_day(month_of(day))

    def ridge_coefficients(self, const double[:, ::1] columns, values, weights):
        design = as_points(columns)
        return as_array(ridge_coefficients(design, as_vector(values), as_vector(weights)))

    def compare(self, first, second):
        a, b = as_vector(first), as_vector(second)
        return standardised_distance(a, b), distribution_gap(a, b)

    def side_odds(self, places, cut):
        return as_array(side_odds(as_vector(places), cut))

    def flat_segments(self, values, weights, penalty, min_size):
        return as_integers(flat_segments(as_vector(values), as_vector(weights), penalty, min_size))

    def relocate(self, values, edges, reaches, min_size):
        relocate(as_vector(values), as_indices(edges), as_indices(reaches), min_size)

    def largest_null_contrasts(self, values, local, edges):
        years = no_years()
        movements = contrast_table(as_vector(values), 1, as_vector(local), &years, 3)
        rivals = null_contrasts(&movements, as_indices(edges))
        return {
            movements.contrasts[w].window: (rivals.largest[w], rivals.relative[w])
            for w in range(movements.count)
        }

    def seasonal_contrasts(self, means, days, window):
        cdef Ticks ticks
        ticks.days, ticks.step = as_vector(days), DAY
        years = years_of(ticks)
        return as_array(seasonal_contrasts(&years, as_vector(means), window))

    # In the methods below, `series` is the values, the times, and the penalty for a slope.

    cdef Lines lines_of(self, series) except *:
        values, times, penalty = series
        rows = rows_from(as_vector(values), as_vector(times), filled(len(values), 1))
        return Lines(rows, MIN_SLOPED_ROWS, penalty)

    def best_line(self, series, Noise noise, start, end):
        return best_line(self.lines_of(series), noise, start, end)

    def split_costs(self, series, Noise noise, start, end, min_size):
        return as_array(split_costs(self.lines_of(series), noise, start, end, min_size))

    def innovations(self, series, Noise noise, start, end, Line line):
        rows, out = self.lines_of(series).x, new_vector(end)
        process = one_process(noise.phi, noise.white)
        whiten(rows, process, start, end, line.level, line.slope, out.at)
        return as_array(sliced(out, start, end))

    def best_noise(self, series, edges):
        return best_noise(new_lattice(self.lines_of(series), 1e-20), as_indices(edges), False)
