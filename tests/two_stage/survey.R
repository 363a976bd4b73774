# The figures in survey.json, by R's survey. Give it two_stage_examples.clinics() as a CSV file.
suppressMessages(library(survey))
data <- read.csv(commandArgs(trailingOnly = TRUE)[1])
data$cell <- interaction(data$y, data$s)
data$id <- seq_len(nrow(data))
data$one <- 1
precise <- list(epsilon = 1e-12)
numbers <- function(values) paste(signif(values, 9), collapse = ", ")

weighted <- function(data, w) {
  data$w <- w / mean(w) / ave(1 * !is.na(data$x), data$cell)
  coef(glm(y ~ x + z, quasibinomial, data, weights = w, control = precise))
}
figures <- function(name, ids, weights) {
  # So small a fraction at phase one is sampling with replacement.
  data$p <- 1 / (1000 * data[[weights]])
  design <- twophase(list(reformulate(ids), ~id), strata = list(NULL, ~cell), probs = list(~p, NULL),
                     subset = ~ !is.na(x), data = data, method = "full")
  fit <- svyglm(y ~ x + z, design, family = quasibinomial, control = precise)
  line <- sprintf(' "%s": {"coef": [%s], "twophase": [%s]', name, numbers(coef(fit)), numbers(SE(fit)))
  if (ids == "id") return(paste0(line, "}"))
  # twophase estimates phase one's variance from the subsample alone, which is noisy with clusters.
  everyone <- svydesign(ids = ~clinic, weights = reformulate(weights), data = data)
  found <- withReplicates(as.svrepdesign(everyone, type = "JK1"),
                          function(w, data) weighted(data[w > 0, ], w[w > 0]))
  sprintf('%s, "jackknife": [%s]}', line, numbers(SE(found)))
}

lines <- c(
  sprintf(' "source": "R\'s survey %s, by survey.R"', packageVersion("survey")),
  figures("weights", "id", "wt"),
  figures("clusters", "clinic", "one"),
  figures("both", "clinic", "wt")
)
cat("{", paste(lines, collapse = ",\n"), "}", sep = "\n")
