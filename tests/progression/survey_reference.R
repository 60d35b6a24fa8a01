# Prints the figures kept in test_weights.py.
# Usage: Rscript survey_reference.R small_survey.csv dhs_model.csv
suppressMessages(library(survey))
options(survey.lonely.psu = "adjust", digits = 8)
files <- commandArgs(TRUE)
small <- read.csv(files[1])
dhs <- transform(read.csv(files[2]), x = (age - 30) / 10, urban = residence == "urban")
design <- function(women, ...) svydesign(weights = ~weight, data = women, nest = TRUE, ...)
fit <- function(drawn, link, formula = I(children > 2) ~ x + urban) {
  svyglm(formula, subset(drawn, children >= 2), family = quasibinomial(link), epsilon = 1e-13)
}
show <- function(name, model) cat(name, coef(model), SE(model), "\n")

full <- design(small, ids = ~cluster, strata = ~stratum)
show("probit", fit(full, "probit"))
show("logit", fit(full, "logit"))
show("weights alone", fit(design(small, ids = ~1), "probit"))
show("clusters alone", fit(design(small, ids = ~cluster), "probit"))
lonely <- transform(small, stratum = ifelse(cluster == 0, 9, stratum))
show("lonely", fit(design(lonely, ids = ~cluster, strata = ~stratum), "probit"))
show("dhs", fit(design(dhs, ids = ~cluster, strata = ~stratum), "probit"))

domain <- subset(full, children >= 2)
larger <- svyglm(I(children > 2) ~ x + urban + education, domain, family = quasibinomial())
test <- regTermTest(larger, ~education, method = "LRT", df = Inf, lrt.approximation = "satterthwaite")
cat("Rao-Scott", test$p, "\n")
