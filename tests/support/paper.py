"""The paper's equations as printed, in floating point. It shares no code with the controller."""

from collections import deque
from math import sqrt

GAUSS = (0.5 - 0.5 / sqrt(3), 0.5 + 0.5 / sqrt(3))  # exact for the integrand, a quadratic in each interval


class Paper:
    def __init__(self, alpha, kp, t_e, window, f_min, y_m, u, v_res):
        """Starts in the steady state that gives beta_i."""
        self.alpha, self.kp, self.t_e, self.tau, self.f_min = alpha, kp, t_e, window * t_e, f_min
        self.y = deque([y_m] * (window + 1), window + 1)
        self.u = deque([u] * window, window)
        self.beta_i, self.v_i = y_m / self.y_hat(), v_res

    def take(self, y_m, u):
        """A reading, and the duty that was held since the one before."""
        self.y.append(y_m)
        self.u.append(u)

    def f_hat(self):
        tau, integral = self.tau, 0.0
        for j, u in enumerate(self.u):
            for share in GAUSS:
                sigma, y_m = (j + share) * self.t_e, self.y[j] + share * (self.y[j + 1] - self.y[j])
                integral += ((tau - 2 * sigma) * y_m + self.alpha * sigma * (tau - sigma) * u) * self.t_e / 2
        return -6 / tau**3 * integral

    def y_hat(self):
        return self.y[-1] + self.alpha * self.t_e * self.u[-1]

    def beta(self, v_res):
        return 1 / (1 + self.v_i * (1 - self.beta_i) / (v_res * self.beta_i))

    def residual(self, v_res):
        return self.y[-1] - self.beta(v_res) * self.y_hat()

    def threshold(self, v_res):
        return self.f_min * abs(1 - self.beta(v_res))

    def fault(self, v_res):
        return self.residual(v_res) / (1 - self.beta(v_res))

    def ip(self, y_star, dy_star, fault):
        e = self.y[-1] - y_star - fault
        return -(self.f_hat() - dy_star + self.kp * e) / self.alpha
