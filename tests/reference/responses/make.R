# Writes R's answers for tests/responses/: Rscript make.R
suppressMessages({library(survival); library(cmprsk); library(quantreg); library(jsonlite)})
data(bcdeter, package = "KMsurv")
times <- c(400, 1000, 2000, 3000, 4000)

pbc$entry <- (pbc$id %% 7) * 60
late <- subset(pbc, entry < time)
fits <- timepoints(cuminc(pbc$time, pbc$status, pbc$sex), times)
states <- function(formula, data) {
  found <- summary(survfit(formula, data, id = id), times = times)
  list(estimate = found$pstate[, 3], std_error = found$std.err[, 3])
}

turnbull <- survfit(Surv(lower, upper, type = "interval2") ~ 1, bcdeter)
remaining <- function(t0) {
  unname(quantile(survfit(Surv(time, status) ~ sex, lung, subset = time > t0), 0.5, conf.int = FALSE)[, 1])
}
powell <- function(seed) {
  set.seed(seed)
  rows <- data.frame(x = round(rnorm(100), 4), w = round(rexp(100), 4), floor = round(rnorm(100, 0.5, 0.3), 4))
  rows$y <- with(rows, pmax(round(x + 0.5 * w + (1 + 0.3 * w) * rnorm(100), 4), floor))
  fit <- try(crq(Curv(y, floor, ctype = "left") ~ x + w, 0.5, rows, method = "Powell"), silent = TRUE)
  if (!inherits(fit, "try-error")) list(rows = as.list(rows), coef = unname(coef(fit)))
}

write_json(list(
  times = times,
  cuminc = list(m = unname(fits$est["m 2", ]), f = unname(fits$est["f 2", ])),
  states = states(Surv(time, factor(status)) ~ 1, pbc),
  states_with_entry = states(Surv(entry, time, factor(status)) ~ 1, late),
  turnbull = list(time = turnbull$time, survival = turnbull$surv),
  remaining = list(`180` = remaining(180), `365` = remaining(365)),
  powell = Filter(length, lapply(1:12, powell))
), "responses.json", digits = NA)
