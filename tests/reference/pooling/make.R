# Writes the answers of R's mice for tests/results/test_pooling.py: Rscript make.R
suppressMessages({library(mice); library(survival); library(jsonlite)})
rows <- lung[c("time", "age", "ph.karno", "meal.cal", "wt.loss")]
case <- function(m) {
  imputed <- mice(rows, m = m, seed = 1, printFlag = FALSE)
  fits <- with(imputed, lm(log(time) ~ age + ph.karno + meal.cal + wt.loss))
  smaller <- with(imputed, lm(log(time) ~ age + ph.karno))
  table <- function(dfcom) {
    pooled <- pool(fits, dfcom = dfcom)
    found <- summary(pooled, conf.int = TRUE)
    list(estimate = found$estimate, std_error = found$std.error, df = found$df,
         fmi = pooled$pooled$fmi, pvalue = found$p.value, lower = found[["2.5 %"]])
  }
  squares <- sapply(fits$analyses, function(fit) 1000 * sum(coef(fit)[4:5]^2 * c(1e4, 100)))
  list(
    estimates = unname(t(sapply(fits$analyses, coef))),
    covariances = lapply(fits$analyses, function(fit) unname(vcov(fit))),
    large = table(Inf), small = table(15),
    # mice::D1 and D2 call these, and would take lm's degrees of freedom for the complete data.
    d1 = mitml::testModels(fits$analyses, smaller$analyses, method = "D1")$test[1:4],
    d2 = list(squares = squares, test = unlist(mitml:::.D2(squares, 2)[c("F", "v")], use.names = FALSE))
  )
}
write_json(list(few = case(3), many = case(10)), "pooling.json", digits = NA, auto_unbox = TRUE)
