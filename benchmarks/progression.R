# Times lme4::glmer for benchmarks/progression.py. Usage: Rscript progression.R FILE FRAILTY
suppressMessages(library(lme4))
given <- commandArgs(TRUE)
women <- transform(read.csv(given[1]), decade = (age - 30) / 10, urban = 1 * (residence == "urban"))
women$unit <- if (given[2] == "woman") seq_len(nrow(women)) else women[[given[2]]]
steps <- do.call(rbind, lapply(1:3, function(from) {
  transform(women[women$children >= from, ], parity = from, goes_on = children > from)
}))
steps$parity <- factor(steps$parity)
spent <- system.time(fit <- suppressMessages(glmer(
  goes_on ~ 0 + parity + parity:decade + parity:urban + (1 | unit), steps, binomial("probit"),
  nAGQ = 25, control = glmerControl(optimizer = "bobyqa")
)))
cat(spent[["elapsed"]], format(as.numeric(logLik(fit)), digits = 12), format(packageVersion("lme4")))
