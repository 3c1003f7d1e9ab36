# R's answers for lifetimes.py: Rscript lifetimes.R samples.csv grid.csv answers.csv resampled_runs
suppressMessages({library(survival); library(mgcv); library(quantreg); library(splines)})
paths <- commandArgs(TRUE); samples <- read.csv(paths[1]); grid <- read.csv(paths[2])
taus <- c(0.25, 0.5); set.seed(1)

cox <- function(rows, resample) {
  found <- quantile(survfit(coxph(Surv(z, d) ~ pspline(x), rows), grid), taus)
  cbind(c(found$quantile), c(found$lower), c(found$upper))
}

# A censored normal model for the logarithm. Its interval takes the scale as known.
normal <- function(rows, resample) {
  rows$y <- cbind(log(rows$z), ifelse(rows$d == 1, log(rows$z), Inf))
  fit <- gam(y ~ s(x), family = cnorm(), data = rows, method = "REML")
  at <- predict(fit, grid, se.fit = TRUE)
  centre <- c(outer(at$fit, fit$family$getTheta(TRUE) * qnorm(taus), "+"))
  exp(centre + outer(rep(at$se.fit, 2), c(0, -1.96, 1.96)))
}

process <- function(rows, resample) {
  basis <- ns(rows$x, 4); X <- cbind(1, basis); at <- cbind(1, predict(basis, grid$x))
  one <- function(k) {
    fit <- crq(Surv(log(z), d) ~ X[k, -1], data = rows[k, ], method = "Portnoy", grid = 1:27 / 50)
    c(at %*% coef(fit, taus))
  }
  centre <- one(seq_len(nrow(rows)))
  error <- if (resample) apply(replicate(50, one(sample(nrow(rows), replace = TRUE))), 1, sd) else NA
  exp(cbind(centre, centre - 1.96 * error, centre + 1.96 * error))
}

answers <- lapply(split(samples, samples$run), function(rows) {
  do.call(cbind, lapply(list(cox, normal, process), function(peer) tryCatch(
    suppressWarnings(peer(rows, rows$run[1] < as.numeric(paths[4]))),
    error = function(e) matrix(NA, 2 * nrow(grid), 3)
  )))
})
write.csv(do.call(rbind, answers), paths[3], row.names = FALSE)
