# Writes product_limit.json. Run from this folder: Rscript make.R
suppressMessages({library(survival); library(jsonlite)})
curve <- function(fit) list(time = fit$time, surv = fit$surv, lower = fit$lower, upper = fit$upper)
taus <- seq(0.05, 0.95, by = 0.05)
quantiles <- function(fit) unname(quantile(fit, taus, conf.int = FALSE))

# Beran's estimate on heavily tied times: whole months.
tied <- transform(lung, time = ceiling(time / 30))
kernels <- list(epanechnikov = function(u) pmax(1 - u^2, 0), gaussian = dnorm)
beran <- list()
for (kernel in names(kernels)) for (age in c(45, 60.5, 75)) {
  tied$w <- kernels[[kernel]]((tied$age - age) / 8)
  fit <- survfit(Surv(time, status) ~ 1, tied, weights = w, subset = w > 0)
  beran[[length(beran) + 1]] <- list(kernel = kernel, age = age, time = fit$time, surv = fit$surv)
}

channing <- subset(boot::channing, entry < exit)
entry <- function(sex, ...) survfit(Surv(entry, exit, cens) ~ 1, channing[channing$sex == sex, ],
                                    conf.type = "log-log", ...)
write_json(list(
  taus = taus,
  beran = beran,
  quantiles = list(
    lung = quantiles(survfit(Surv(time, status) ~ 1, lung)),
    stanford2 = quantiles(survfit(Surv(time, status) ~ 1, stanford2)),
    pbc = quantiles(survfit(Surv(time, status == 2) ~ 1, pbc)),
    melanoma = quantiles(survfit(Surv(time, status == 1) ~ 1, boot::melanoma))
  ),
  lung = curve(survfit(Surv(time, status) ~ 1, lung, conf.type = "log-log")),
  women = curve(entry("Female")),
  men = curve(entry("Male")),
  men_from_816 = curve(entry("Male", start.time = 816))
), "product_limit.json", digits = NA, auto_unbox = TRUE, na = "null")
