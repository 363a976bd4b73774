# The figures in survey.json, by R's survey. Run it on the table that design_examples.py writes:
#   python tests/design_examples.py adults.csv && Rscript tests/design/survey.R adults.csv
suppressMessages(library(survey))
data <- read.csv(commandArgs(trailingOnly = TRUE)[1])
data$one <- 1
precise <- list(epsilon = 1e-12)
figures <- function(name, estimates, errors) {
  numbers <- function(values) paste(signif(values, 9), collapse = ", ")
  sprintf(' "%s": {"coef": [%s], "se": [%s]}', name, numbers(estimates), numbers(errors))
}

logistic <- function(name, ids, weights) {
  design <- svydesign(ids = ids, weights = weights, data = data)
  fit <- svyglm(told_diabetes ~ weight + age, design, family = quasibinomial, control = precise)
  figures(name, coef(fit), SE(fit))
}

# The outcome is known for a stratified subsample. `w` is each subject's weight at phase one.
raked <- function(data, w, family = quasibinomial()) {
  data$w <- w / mean(w)
  naive <- glm(told_diabetes ~ reported_weight + age, family, data, weights = w, control = precise)
  scores <- model.matrix(naive) * resid(naive, "response") * data$w
  scores <- scale(scores, center = FALSE)
  data <- cbind(data, h1 = scores[, 1], h2 = scores[, 2], h3 = scores[, 3])
  # So small a fraction at phase one is sampling with replacement.
  data$p <- 1 / (1e6 * data$w)
  design <- twophase(list(~1, ~1), strata = list(NULL, ~told_diabetes), probs = list(~p, NULL),
                     subset = ~ !is.na(high), data = data, method = "approx")
  design <- calibrate(design, ~ told_diabetes + h1 + h2 + h3, phase = 2, calfun = "raking", epsilon = 1e-10)
  svyglm(high ~ weight + age, design, family = family, control = precise)
}
raking <- function(name, ...) {
  fit <- raked(data, ...)
  figures(name, coef(fit), SE(fit))
}

# twophase's own two methods disagree widely when subjects are subsampled from clusters, so the peer
# here is survey's jackknife, which repeats the whole analysis without each cluster in turn.
jackknifed <- function(name, weights) {
  design <- as.svrepdesign(svydesign(ids = ~clinic, weights = weights, data = data), type = "JK1")
  found <- withReplicates(design, function(w, data) coef(raked(data[w > 0, ], w[w > 0])))
  figures(name, coef(found), SE(found))
}

lines <- c(
  sprintf(' "source": "R\'s survey %s, by survey.R"', packageVersion("survey")),
  logistic("logistic, weights", ~1, ~wt),
  logistic("logistic, clusters", ~clinic, ~one),
  logistic("logistic, both", ~clinic, ~wt),
  raking("raking, weights", data$wt),
  raking("raking, log link", data$one, quasipoisson()),
  jackknifed("raking, clusters", ~one),
  jackknifed("raking, both", ~wt)
)
cat("{", paste(lines, collapse = ",\n"), "}", sep = "\n")
