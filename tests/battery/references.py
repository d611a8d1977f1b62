"""The built-in estimates, from other libraries or from plain loops."""

import numpy as np


def quantile(loss, z):
    return np.quantile(z, loss.q, method="averaged_inverted_cdf")


def threshold(loss, z):
    x = np.unique(z[:, 0])
    return min((x[:-1] + x[1:]) / 2, key=lambda cut: np.sum((z[:, 0] > cut) != z[:, 1]))


def midway(loss, z):
    return np.mean([z[z[:, 1] == label, 0].mean() for label in (0, 1)])


def hinge(loss, z):
    from sklearn.preprocessing import StandardScaler
    from sklearn.svm import LinearSVC

    scaler = StandardScaler(with_mean=loss.standardise, with_std=loss.standardise).fit(z[:, :-1])
    machine = LinearSVC(loss="hinge", tol=1e-10, max_iter=10**7, random_state=0)
    machine.fit(scaler.transform(z[:, :-1]), z[:, -1])
    at_zero, *at_ones = machine.decision_function(scaler.transform(np.eye(z.shape[1])[:, 1:]))
    return [at_zero, *(at_ones - at_zero)]


def savage(loss, z):
    from scipy.optimize import least_squares
    from scipy.special import expit

    def residuals(theta):
        return z[:, -1] - expit(theta[0] + z[:, :-1] @ theta[1:])

    return least_squares(residuals, np.zeros(z.shape[1]), bounds=loss.bounds, ftol=1e-14, gtol=1e-14).x


def kmeans(loss, z):
    from sklearn.cluster import KMeans

    centres = KMeans(loss.k, n_init=10, tol=0, random_state=0).fit(z).cluster_centers_
    return centres[np.argsort(-centres[:, -1])].ravel()


def quantile_regression(loss, z):
    from sklearn.linear_model import QuantileRegressor

    fitted = QuantileRegressor(quantile=loss.q, alpha=0).fit(z[:, :-1], z[:, -1])
    return [fitted.intercept_, *fitted.coef_]


def least_squares(loss, z):
    return np.linalg.lstsq(_design(z), z[:, -1])[0]


def logistic(loss, z):
    import statsmodels.api as sm

    return sm.Logit(z[:, -1], _design(z)).fit(disp=0).params


def huber(loss, z):
    from scipy.optimize import least_squares

    def residuals(theta):
        return z[:, -1] - _design(z) @ theta

    tight = {"ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-14, "max_nfev": 10_000}
    return least_squares(residuals, np.zeros(z.shape[1]), loss="huber", f_scale=loss.delta, **tight).x


def expectile(loss, z):
    x, y, root = _design(z), z[:, -1], np.ones(len(z))
    for _ in range(30):
        theta = np.linalg.lstsq(root[:, None] * x, root * y)[0]
        root = np.sqrt(np.where(y < x @ theta, 1 - loss.q, loss.q))
    return theta


def _design(z):
    return np.column_stack([np.ones(len(z)), z[:, :-1]])
