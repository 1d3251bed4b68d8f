# The effects of the covariates and the holidays: a ridge regression with Huber's loss, solved by
# iteratively reweighted least squares.

cdef double RIDGE_PENALTY = 0.1  # in rows; it shrinks each holiday's effect toward the shared one

cdef enum:
    REWEIGHTINGS = 4  # Huber's weights hardly change after this many iterations


cdef struct Regression:
    Matrix design
    # The regressors, and last the response. Before `fitted_effects`, the caller removes the trend
    # and the dependence from each of these columns, in place.
    Matrix variables
    Vector noise_scale  # the relative standard deviation of each row


cdef Matrix design_matrix(Matrix covariates, Matrix holidays, Vector calendar) noexcept nogil:
    design = new_matrix(covariates.d + 2 * holidays.d, calendar.n)
    for j in range(covariates.d):
        column = column_of(covariates, j)
        copy_into(column_of(design, j), shifted(column, -average(column)))
    # A holiday has more effect on a busy day of the week, so it also interacts with the calendar.
    busyness = divided(calendar, or_one(sd_of(calendar)))
    for j in range(holidays.d):
        copy_into(column_of(design, covariates.d + j), column_of(holidays, j))
        interaction = multiplied(column_of(holidays, j), busyness)
        copy_into(column_of(design, covariates.d + holidays.d + j), interaction)
    return design


cdef Regression regression_on(
    Matrix design, Vector values, Vector level, bint multiplicative
) noexcept nogil:
    # If the effects are multiplicative, both the regressors and the noise scale with the level.
    unit = level if multiplicative else filled(values.n, 1)
    variables, noise_scale = new_matrix(design.d + 1, values.n), absolute(unit)
    min_scale = max(CLOSED * average(noise_scale), ROUNDING)
    for i in range(values.n):
        noise_scale.at[i] = max(noise_scale.at[i], min_scale)
    for j in range(design.d):
        for i in range(values.n):
            cell(variables, j, i)[0] = cell(design, j, i)[0] * unit.at[i]
    copy_into(column_of(variables, design.d), values)
    return Regression(design, variables, noise_scale)


cdef Vector fitted_effects(Regression regression, Vector weights) noexcept nogil:
    """Solve the regression, and return the design matrix times the coefficients."""
    x = regression.variables
    for j in range(x.d):
        for i in range(x.n):
            cell(x, j, i)[0] /= regression.noise_scale.at[i]
    x.d -= 1
    y, robust_weights, coefficients = column_of(x, x.d), copied(weights), new_vector(x.d)
    for _ in range(REWEIGHTINGS):
        mark = memory_mark()
        copy_into(coefficients, ridge_coefficients(x, y, robust_weights))
        errors = minus(y, combination(x, coefficients))
        for i in range(errors.n):
            errors.at[i] = fabs(errors.at[i]) * sqrt(weights.at[i])
        limit = or_one(HUBER_SDS * robust_sd(errors))
        for i in range(errors.n):
            robust_weights.at[i] = weights.at[i] * limit / max(errors.at[i], limit)
        release(mark)
    return combination(regression.design, coefficients)


cdef Vector ridge_coefficients(Matrix x, Vector y, Vector weights) noexcept nogil:
    """Solve (X'WX + RIDGE_PENALTY I) b = X'Wy, by the inverse of the Cholesky factor."""
    d, weighted = x.d, copied_matrix(x)
    for j in range(d):
        for i in range(x.n):
            cell(weighted, j, i)[0] *= weights.at[i]
    gram, moments, inverse_root = mean_products(weighted, x), new_vector(d), new_matrix(d, d)
    for j in range(d):
        # The last term prevents a division by zero if columns are collinear.
        cell(gram, j, j)[0] += RIDGE_PENALTY / x.n + sqrt(DBL_EPSILON) * cell(gram, j, j)[0]
        moments.at[j] = inner_product(column_of(weighted, j), y) / x.n
        cell(inverse_root, j, j)[0] = 1
    decorrelate(gram, inverse_root)
    projected = new_vector(d)
    for j in range(d):
        projected.at[j] = inner_product(column_of(inverse_root, j), moments)
    return combination(inverse_root, projected)
