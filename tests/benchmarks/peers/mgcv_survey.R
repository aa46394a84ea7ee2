# mgcv's fits of a survey. Usage: Rscript mgcv_survey.R TABLE.csv geography|phenology|terms
# The first two are the search as it is run in R: one fit for each split of the years by sst. "terms" fits one model of
# each kind in tests/helpers/surveys.py.
suppressMessages({library(mgcv); library(jsonlite)})
arguments <- commandArgs(TRUE)
hauls <- read.csv(arguments[1], stringsAsFactors = TRUE)

found <- function(fit) list(
  link = round(unname(fit$linear.predictors), 4),
  power = if (startsWith(fit$family$family, "Tweedie")) fit$family$getTheta(TRUE),
  scale = fit$scale, edf = sum(fit$edf), deviance = deviance(fit)
)

search <- function(kind) {
  formula <- switch(kind,
    geography = catch ~ factor(year) + s(depth, k = 5) + s(day) + s(lon, lat, by = warm),
    phenology = catch ~ factor(year) + s(depth, k = 5) + s(day, by = warm) + s(lon, lat)
  )
  limits <- sort(unique(hauls$sst))
  shares <- sapply(limits, function(limit) mean(hauls$sst > limit))
  limits <- limits[shares >= 0.2 & shares <= 0.8]
  start <- proc.time()
  fits <- lapply(limits, function(limit) {
    hauls$warm <- factor(hauls$sst > limit)
    gam(formula, tw(), hauls, method = "REML")
  })
  seconds <- (proc.time() - start)[["user.self"]]
  reml <- sapply(fits, function(fit) unname(fit$gcv.ubre))
  c(found(fits[[which.min(reml)]]), list(limits = limits, reml = reml, seconds = seconds))
}

terms <- function() {
  tight <- list(newton = list(conv.tol = 1e-10))
  hauls$warm <- factor(hauls$sst > 2.2)
  hauls$group <- factor(hauls$year)
  reml <- function(formula, family = gaussian()) gam(formula, family, hauls, method = "REML", control = tight)
  fits <- list(
    surface = gam(log_catch ~ s(lon, lat), data = hauls),
    by = reml(log_catch ~ gear + s(day, by = gear, k = 6)),
    surface_by = reml(log_catch ~ s(lon, lat, by = gear, k = 12)),
    shared_intercept = reml(log_catch ~ s(day, by = warm)),
    tweedie = reml(catch ~ factor(year) + s(day) + s(lon, lat, by = warm, k = 15) + offset(effort), tw()),
    tweedie_random = reml(catch ~ warm + s(lon, lat, by = warm, k = 15) + s(group, bs = "re"), tw()),
    binomial = reml(present ~ factor(year) + s(lon, lat, by = warm, k = 10), binomial()),
    negative_binomial = reml(count ~ factor(year) + s(lon, lat, by = warm, k = 15), nb())
  )
  lapply(fits, function(fit) c(found(fit), list(se = round(unname(predict(fit, se.fit = TRUE)$se.fit), 4))))
}

cat(toJSON(if (arguments[2] == "terms") terms() else search(arguments[2]), auto_unbox = TRUE, digits = 6, null = "null"))
