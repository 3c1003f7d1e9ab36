"""Median survival against age in the lung cancer data. Prints the summary and saves lung.png."""

import survquant as sq

lung = sq.datasets.load("lung")
fit = sq.cqr("Surv(time, status) ~ s(age)", data=lung, tau=0.5, method="rdw")
print(fit.summary())
fit.plot().figure.savefig("lung.png", dpi=120)
