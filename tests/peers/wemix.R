# Records what R's WeMix makes of the calls in wemix.json, and writes its figures beside each.
#   Rscript wemix.R
# Needs WeMix and jsonlite to be installed.
suppressMessages(library(WeMix))
record <- jsonlite::read_json("wemix.json", simplifyVector = TRUE, simplifyDataFrame = FALSE)
pupils <- transform(read.csv("pupils.csv"), class_total = w2 * w3, pupil_total = w * w2 * w3,
                    pupil_in_school = w * w3)

columns <- c("grp", "var1", "var2", "vcov", "SEvcov")

figures_of <- function(call) {
  arguments <- call$arguments
  arguments$center_group <- if (length(arguments$center_group)) lapply(arguments$center_group, as.formula)
  arguments$center_grand <- if (length(arguments$center_grand)) as.formula(arguments$center_grand)
  arguments$family <- if (length(arguments$family)) get(arguments$family)()
  fit <- do.call(mix, c(list(as.formula(call$formula), pupils), arguments))
  tests <- lapply(call$waldTest, function(test) {
    found <- do.call(waldTest, c(list(fit), test))
    list(Wald = c(found$Wald), p = c(found$p), df = found$df)
  })
  list(coef = as.list(fit$coef), SE = unname(c(fit$SE)), lnl = c(fit$lnl),
       vars = as.list(fit$vars), varDF = fit$varDF[intersect(columns, names(fit$varDF))],
       waldTest = tests)
}

for (name in names(record$calls)) {
  message(name)
  record$calls[[name]]$figures <- figures_of(record$calls[[name]])
}
record$versions <- lapply(c(WeMix = "WeMix", lme4 = "lme4", Matrix = "Matrix"),
                          function(name) as.character(packageVersion(name)))
jsonlite::write_json(record, "wemix.json", auto_unbox = TRUE, digits = 9, pretty = TRUE, na = "null")
