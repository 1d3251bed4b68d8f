# Fitting the covariates and the holidays, by robust ridge regression.

cdef double RIDGE_ROWS = 0.1  # so that one holiday's effect leans on that of them all

cdef enum:
    REWEIGHTINGS = 4  # after which Huber's weights hardly move


cdef struct Regression:
    Matrix design
    # The design's columns as they bear on the values, and last those values. The caller takes the
    # trend and the dependence out of each, in place.
    Matrix variables
    Vector sizes  # of the noise at each row, in proportion


cdef Matrix design_of(Matrix covariates, Matrix holidays, Vector calendar) noexcept nogil:
    design = new_matrix(covariates.d + 2 * holidays.d, calendar.n)
    for j in range(covariates.d):
        column = column_of(covariates, j)
        copy_into(column_of(design, j), shifted(column, -average(column)))
    # A holiday takes most from the busiest days of the week.
    busy = divided(calendar, or_one(sd_of(calendar)))
    for j in range(holidays.d):
        copy_into(column_of(design, covariates.d + j), column_of(holidays, j))
        on_busy_days = multiplied(column_of(holidays, j), busy)
        copy_into(column_of(design, covariates.d + holidays.d + j), on_busy_days)
    return design


cdef Regression regression_on(
    Matrix design, Vector values, Vector level, bint multiplicative
) noexcept nogil:
    # In shares of the level, a covariate's effect is that of its column times the level.
    unit = level if multiplicative else filled(values.n, 1)
    variables, sizes = new_matrix(design.d + 1, values.n), sizes_of(unit)
    least = max(CLOSED * average(sizes), ROUNDING)
    for i in range(values.n):
        sizes.at[i] = max(sizes.at[i], least)
    for j in range(design.d):
        for i in range(values.n):
            cell(variables, j, i)[0] = cell(design, j, i)[0] * unit.at[i]
    copy_into(column_of(variables, design.d), values)
    return Regression(design, variables, sizes)


cdef Vector fitted_effects(Regression regression, Vector weights) noexcept nogil:
    """Regress the last variable on the others with Huber's loss, and return what they explain."""
    columns = regression.variables
    for j in range(columns.d):
        for i in range(columns.n):
            cell(columns, j, i)[0] /= regression.sizes.at[i]
    columns.d -= 1
    values, robust, solution = column_of(columns, columns.d), copied(weights), new_vector(columns.d)
    for _ in range(REWEIGHTINGS):
        mark = memory_mark()
        copy_into(solution, ridge_coefficients(columns, values, robust))
        sizes = minus(values, combination(columns, solution))
        for i in range(sizes.n):
            sizes.at[i] = fabs(sizes.at[i]) * sqrt(weights.at[i])
        limit = or_one(HUBER * scale_of(sizes))
        for i in range(sizes.n):
            robust.at[i] = weights.at[i] * limit / max(sizes.at[i], limit)
        release(mark)
    return combination(regression.design, solution)


cdef Vector ridge_coefficients(Matrix columns, Vector values, Vector weights) noexcept nogil:
    d, weighted = columns.d, copied_matrix(columns)
    for j in range(d):
        for i in range(columns.n):
            cell(weighted, j, i)[0] *= weights.at[i]
    gram, moments, root = mean_products(weighted, columns), new_vector(d), new_matrix(d, d)
    for j in range(d):
        # The last term keeps columns that repeat each other from a division by zero.
        cell(gram, j, j)[0] += RIDGE_ROWS / columns.n + sqrt(DBL_EPSILON) * cell(gram, j, j)[0]
        moments.at[j] = inner_product(column_of(weighted, j), values) / columns.n
        cell(root, j, j)[0] = 1
    decorrelate(gram, root)
    projected = new_vector(d)
    for j in range(d):
        projected.at[j] = inner_product(column_of(root, j), moments)
    return combination(root, projected)
