# Times one fit for speed.py: Rscript speed.R PEER DATA.csv FORMULA FAMILY NODES SECONDS
args <- commandArgs(TRUE)
if (!requireNamespace(args[1], quietly = TRUE)) quit(status = 3)
data <- read.csv(args[2], stringsAsFactors = TRUE)
formula <- as.formula(args[3])
nodes <- as.integer(args[5])
logit <- args[4] == "binomial"
fit <- function() {
  if (args[1] == "WeMix") {
    family <- if (logit) binomial()
    return(WeMix::mix(formula, data, c("w_student", "w_school"), nQuad = nodes, family = family)$coef)
  }
  model <- if (logit) lme4::glmer(formula, data, binomial, nAGQ = nodes) else lme4::lmer(formula, data, REML = FALSE)
  vcov(model)
  lme4::fixef(model)
}
times <- c()
while (sum(times) < as.numeric(args[6])) times <- c(times, system.time(found <- suppressWarnings(fit()))[3])
cat(min(times), found[["escs"]], "\n")
