# Stores R's model matrices and start.time curves.
# Run from this folder: Rscript model_matrix.R
library(splines)
library(survival)
options(contrasts = c("contr.treatment", "contr.treatment"))
set.seed(1)

draw <- function(n, low, high) {
  data.frame(
    y = round(rexp(n), 2),
    x = round(runif(n, low, high), 2),
    z = round(rnorm(n), 2),
    k = rep_len(c(1, 2, 3, 10, 2), n),
    a = sample(rep_len(c("p", "q", "r"), n)),
    b = sample(rep_len(c("u", "v"), n)),
    flag = sample(rep_len(c(TRUE, FALSE), n)),
    grade = ordered(sample(rep_len(c("low", "mid", "high"), n)), c("low", "mid", "high"))
  )
}
train <- draw(30, 1, 9)
train$z[c(4, 11)] <- NA
new <- draw(6, 2, 8)
new$x[1:2] <- c(0.5, 11)

right_sides <- c(
  "1", "x + z", "x - 1", "0 + a + b", "x + a - 1", "flag - 1", "a * b", "a * x", "x:a", "x:z:b",
  "b:a + a", "a:b - 1", "x:a + b - 1", "x:b - 1", "a / x", "a / b", "x + b %in% a + a",
  "(x + z + b)^2", "(x + z + b + flag)^3 - x:z:b", "(x + z) * (b + flag)", "x * z * b",
  "a * b - a:b", "x:z + b + x", "-1 + x + 1", ".", ". - k - a", "grade", "grade * x",
  "I(grade >= 'mid')", "as.numeric(grade)", "factor(k)", "as.factor(k) + x",
  "factor(k, levels = c(10, 3, 2, 1))", "factor(b, labels = c('one', 'two'))",
  "relevel(factor(a), ref = 'r')", "relevel(factor(k), ref = 2)", "interaction(a, b)",
  "cut(x, c(0, 3, 6, Inf))", "cut(k, c(1, 2, 10), right = FALSE, include.lowest = TRUE)",
  "I(k^2) + I(-x^2) + I(2^-k)", "I(k %% 3) + I(x %/% 2)", "I(x > 4 & z < 0 | !flag)", "(x > 4)",
  "I(a %in% c('p', 'r')) + I(k %in% 1:2)", "log(x, 2) + sqrt(x) + log1p(k) + exp(z / 2)",
  "pmin(x, 5) + pmax(z, 0, x - 7)", "ifelse(z > 0, x, -k)", "ifelse(x > 4, 'big', 'small')",
  "is.na(z) + ifelse(is.na(z), 0, z)", "scale(x) + scale(z)", "scale(x, center = FALSE)",
  "scale(x, center = 3, scale = 2) + scale(z, scale = FALSE)", "poly(x, 3) + z", "poly(x, degree = 2, raw = TRUE)",
  "poly(x, 2) * b", "poly(log(x), 2):poly(k, 2)", "bs(x)", "bs(x, df = 6) + z", "bs(z, 4)",
  "bs(x, knots = c(3, 6), degree = 2)", "bs(x, df = 4, degree = 1, intercept = TRUE) - 1",
  "ns(x)", "ns(x, 4)", "ns(z, df = 3) * b", "ns(x, knots = c(4, 5), Boundary.knots = c(3, 7))",
  "ns(x, df = 3, Boundary.knots = c(2, 8))", "ns(x, df = 3, intercept = TRUE) - 1",
  "ns(x, knots = quantile(k, c(0.7, 0.5)) + 2)"
)

one_case <- function(right) {
  frame <- model.frame(as.formula(paste("y ~", right)), train)
  terms <- delete.response(terms(frame))
  matrix <- model.matrix(terms, frame)
  new_frame <- suppressWarnings(
    model.frame(terms, new, xlev = .getXlevels(terms, frame), na.action = na.pass)
  )
  list(
    right = jsonlite::unbox(right),
    rows = as.integer(rownames(frame)) - 1L,
    names = colnames(matrix),
    assign = attr(matrix, "assign"),
    matrix = unname(matrix),
    new = unname(model.matrix(terms, new_frame))
  )
}

channing_men <- subset(boot::channing, sex == "Male" & entry < exit)
# One man dies at exactly 869 months.
start_time <- lapply(c(816, 869, 900), function(start) {
  fit <- survfit(Surv(entry, exit, cens) ~ 1, channing_men, start.time = start)
  list(start = jsonlite::unbox(start), time = fit$time, survival = fit$surv)
})

write.csv(train, "train.csv", row.names = FALSE, quote = FALSE)
write.csv(new, "new.csv", row.names = FALSE, quote = FALSE)
as_line <- function(case) jsonlite::toJSON(case, digits = I(13))
writeLines(vapply(lapply(right_sides, one_case), as_line, ""), "model_matrix.jsonl")
writeLines(vapply(start_time, as_line, ""), "start_time.jsonl")
