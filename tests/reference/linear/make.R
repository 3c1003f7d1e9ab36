# Writes linear.json. Run from this folder: Rscript make.R
suppressMessages({library(quantreg); library(survival); library(jsonlite)})
set.seed(1)
models <- list(
  list(data = "pbc", left = "log(time)", event = "status == 2", taus = c(0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4),
       right = "age + log(bili) + log(albumin) + edema"),
  list(data = "lung", left = "log(time)", event = "status == 2", taus = c(0.2, 0.3, 0.4, 0.5, 0.6, 0.7),
       right = "age + sex + ph.ecog")
)
run <- function(m) {
  data <- get(m$data)
  censored <- as.formula(sprintf("Surv(%s, %s) ~ %s", m$left, m$event, m$right))
  plain <- rq(as.formula(paste(m$left, "~", m$right)), m$taus, data)
  grid <- seq(0, 0.8, by = 0.01)
  on_grid <- crq(censored, data = data, method = "PengHuang", grid = grid)$sol
  out <- c(m, list(rq = t(coef(plain)), rq_objective = plain$rho, grid = grid,
                   peng_huang_on_grid = t(on_grid[-c(1, nrow(on_grid)), ])))
  for (method in c("PengHuang", "Portnoy")) {
    fit <- crq(censored, data = data, method = method)
    tables <- suppressWarnings(summary(fit, taus = m$taus, R = 1000))
    out[[method]] <- list(coef = t(coef(fit, taus = m$taus)),
                          se = t(sapply(tables, function(s) s$coefficients[, 4])))
  }
  fine <- crq(censored, data = data, method = "Portnoy", grid = seq(0.002, 0.9, by = 0.002))
  out$portnoy_fine_grid <- t(coef(fine, taus = m$taus))
  out
}
write_json(lapply(models, run), "linear.json", digits = NA, auto_unbox = TRUE)
