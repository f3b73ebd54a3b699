# Fits the data sets that stress.py lists, and writes lme4's estimates beside each.
suppressMessages(library(lme4))
for (path in commandArgs(TRUE)) {
  call <- readLines(paste0(path, ".call"))
  data <- read.csv(paste0(path, ".csv"))
  figures <- try(silent = TRUE, suppressMessages(suppressWarnings({
    fit <- if (call[2] == "gaussian") {
      lmer(as.formula(call[1]), data, REML = FALSE, control = lmerControl(calc.derivs = FALSE))
    } else {
      glmer(as.formula(call[1]), data, get(call[2])(call[3]), control = glmerControl(
        optimizer = "bobyqa", calc.derivs = FALSE, tolPwrss = 1e-11, optCtrl = list(maxfun = 3000)
      ))
    }
    terms <- as.data.frame(VarCorr(fit))
    terms <- terms[order(sub("\\..*", "", sub("Residual", "z", terms$grp)), !is.na(terms$var2)), ]
    c(logLik(fit), fixef(fit), terms$vcov)
  })))
  if (inherits(figures, "try-error")) figures <- NaN
  writeLines(sprintf("%.17g", figures), paste0(path, ".lme4"))
}
