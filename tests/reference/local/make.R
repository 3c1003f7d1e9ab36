# Writes lprq.json. Run from this folder: Rscript make.R
suppressMessages({library(quantreg); library(jsonlite)})
set.seed(1)
x <- runif(200, 0, 3)
y <- sin(2 * x) + rexp(200) / 2
fits <- lapply(c(0.25, 0.5, 0.9), function(tau) c(tau = tau, lprq(x, y, h = 0.25, tau = tau, m = 20)))
write_json(list(x = x, y = y, h = 0.25, fits = fits), "lprq.json", digits = NA, auto_unbox = TRUE)
