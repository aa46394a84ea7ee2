# Each kind of term and each family, in mgcv and nlme.
# Usage: Rscript mgcv_terms.R TABLE.csv   (the columns of tests/helpers/simulated/peer_tables.py's `pooled`; prints JSON)
suppressMessages({library(mgcv); library(nlme); library(jsonlite)})
d <- read.csv(commandArgs(TRUE)[1], stringsAsFactors = TRUE)
d$g <- factor(d$e2 > 0)
d$cohort <- factor(d$year)
both <- function(response, more = "") as.formula(paste(response, "~ s(x, k = 4) + s(e1, k = 4)", more))
describe <- function(m) {
  p <- predict(m, se.fit = TRUE, type = "response")
  list(fitted = as.vector(p$fit), se = as.vector(p$se.fit), edf = sum(m$edf), criterion = unname(m$gcv.ubre))
}
sds <- function(m) { capture.output(v <- gam.vcomp(m)); v[, 1] }
rho <- function(m) unname(coef(m$modelStruct$corStruct, unconstrained = FALSE))
errors <- corAR1(0.2, form = ~ year | stock)

crossed <- gam(both("y", "+ s(stock, bs = 're') + s(cohort, bs = 're')"), data = d, method = "REML")
shaped <- gam(both("count", "+ offset(effort)"), family = nb(), data = d, method = "REML")
amounts <- function(m, ...) c(describe(m), list(params = list(scale = m$sig2, ...)))
gamma <- Gamma(link = "log")
pooled <- gam(both("amount", "+ s(stock, bs = 're')"), gamma, d, weights = w, method = "REML")
plain <- gam(both("y", "+ s(e2, k = 4)"), data = d)
straight <- gls(y ~ x + e1, d, errors, method = "REML")
mixed <- lme(y ~ x + e1, d, ~ 1 | stock, errors, method = "REML")
out <- list(
  factor = describe(gam(both("y", "+ kind"), data = d)),
  weighted = describe(gam(both("y", "+ offset(effort)"), weights = w, data = d)),
  weighted_reml = describe(gam(both("y", "+ offset(effort)"), weights = w, data = d, method = "REML")),
  random = describe(gam(both("y", "+ s(stock, bs = 're')"), data = d)),
  crossed = c(describe(crossed), list(params = list("sd(stock)" = sds(crossed)[[3]], "sd(year)" = sds(crossed)[[4]]))),
  varying = describe(gam(both("y", "+ s(e1, by = x, k = 4)"), data = d)),
  tensor = describe(gam(both("y", "+ ti(x, e1, k = 4)"), data = d, method = "REML")),
  switch = describe(gam(y ~ g * kind + s(x, k = 4) + s(e1, by = g, k = 4), data = d)),
  switch_random = describe(gam(y ~ g * e1 + s(x, k = 4) + s(stock, bs = "re"), data = d, method = "REML")),
  binomial = describe(gam(both("share"), binomial, d, weights = trials)),
  binomial_random = describe(gam(both("share", "+ s(stock, bs = 're')"), binomial, d, weights = trials, method = "REML")),
  poisson = describe(gam(both("count", "+ offset(effort)"), poisson, d)),
  poisson_reml = describe(gam(both("count", "+ offset(effort)"), poisson, d, method = "REML")),
  negative_binomial = c(describe(shaped), list(params = list(theta = shaped$family$getTheta(TRUE)))),
  gamma = amounts(gam(both("amount", "+ offset(effort)"), gamma, d, method = "REML")),
  gamma_random = amounts(pooled, "sd(stock)" = sds(pooled)[[3]]),
  gamma_switch = amounts(gam(amount ~ g + s(x, by = g, k = 4) + s(e1, k = 4), gamma, d, method = "REML", gamma = 1.4)),
  ar1 = list(fitted = as.vector(fitted(straight)), params = list(rho = rho(straight)),
             coefficient_se = unname(sqrt(diag(vcov(straight))))[-1]),
  ar1_random = list(fitted = as.vector(fitted(mixed)), coefficient_se = unname(sqrt(diag(vcov(mixed))))[-1],
                    params = list(rho = rho(mixed), "sd(stock)" = as.numeric(VarCorr(mixed)[1, 2]))),
  concurvity = unname(concurvity(plain)[1:2, -1]))
cat(toJSON(out, auto_unbox = TRUE, digits = I(7)), "\n")
