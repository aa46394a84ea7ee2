# The calls of docs/coming-from-r.md that mgcv, nlme and metafor can run. glmmtmb_stocks.R and jags_*.R have the others.
# Usage: Rscript coming_from_r.R TABLE.csv   (the columns of peer_tables.every_column; prints JSON)
suppressMessages({library(mgcv); library(nlme); library(metafor); library(jsonlite)})
d <- read.csv(commandArgs(TRUE)[1], stringsAsFactors = TRUE)
fitted_by <- function(...) as.vector(fitted(gam(..., data = d)))
both <- function(y, more = "") as.formula(paste(y, "~ s(x, k=4) + s(e, k=4)", more))
# The fit with the lowest GCV, among the splits of sst that leave a fifth of the rows on each side.
best_split <- function(form) {
  cuts <- Filter(function(r) min(mean(d$sst <= r), mean(d$sst > r)) >= 0.2, unique(d$sst))
  fits <- lapply(cuts, function(r) gam(form, data = transform(d, g = factor(sst > r))))
  as.vector(fitted(fits[[which.min(sapply(fits, function(m) m$gcv.ubre))]]))
}
m <- gam(both("y", "+ z"), data = d)
counts <- gam(both("count"), family = poisson, data = d)
mixed <- gamm(both("y"), correlation = corAR1(form = ~ year | stock), method = "REML", data = d)
fits <- list(
  plain = as.vector(fitted(m)),
  reml = fitted_by(both("y"), method = "REML"),
  cr = fitted_by(y ~ s(x, k=4, bs = "cr") + s(e, k=4, bs = "cr")),
  gamma = fitted_by(both("y"), gamma = 1.4),
  threshold = best_split(y ~ g + s(x, by = g, k=4) + s(e, k=4)),
  switch = best_split(y ~ g + s(x, k=4) + s(e, by = g, k=4)),
  switching_map = best_split(mapped ~ g + s(lon, lat, by = g)),
  random = as.vector(fitted(gam(both("y", "+ s(stock, bs = 're') + offset(o)"), weights = w, data = d))),
  binomial = as.vector(fitted(gam(both("share"), family = binomial, weights = trials, data = d))),
  poisson = as.vector(fitted(counts)),
  negative_binomial = fitted_by(both("count"), family = nb(), method = "REML"),
  gamma_family = fitted_by(both("amount"), family = Gamma(link = "log"), method = "REML"),
  tweedie = fitted_by(both("catch"), family = tw(), method = "REML"),
  map = fitted_by(mapped ~ s(lon, lat) + s(day, by = gear) + gear + factor(year)),
  ar1 = as.vector(fitted(mixed$gam)),
  varying = fitted_by(both("y", "+ s(e, by = x, k=4)")),
  # By GCV, mgcv stops short of the minimum here, at 0.534317 against survest's 0.534284.
  tensor = fitted_by(both("y", "+ ti(x, e, k=4)"), method = "REML"))
members <- list(
  se = as.vector(predict(m, d, se.fit = TRUE)$se.fit), term = unname(predict(m, d, type = "terms")[, "s(x)"]),
  gcv = unname(m$gcv.ubre), edf = sum(m$edf), scale = m$sig2, smooth_edf = summary(m)$edf, slope_p = summary(m)$p.pv[["z"]],
  concurvity = unname(concurvity(m)["observed", -1]), ubre = unname(counts$gcv.ubre))

ricker <- function(rows, ...) gls(log(R/S) ~ S, rows, weights = varExp(form = ~ S), ...)
exponent <- function(m) unname(coef(m$modelStruct$varStruct))
curve <- function(m) c(exp(coef(m)[[1]]), -coef(m)[[2]], 2 * log(sigma(m)), 2 * exponent(m))
a <- subset(d, stock == "A")
serial <- ricker(a, correlation = corAR1(form = ~ year))
constant <- gls(log(R/S) ~ S, a)
slopes <- sapply(split(transform(d, S = S / ave(S, stock, FUN = max), R = R / ave(S, stock, FUN = max)), d$stock), function(rows) {
  m <- ricker(rows)
  2 * c(exponent(m), sqrt(m$apVar[1, 1]))
})
pooled <- rma(slopes[1, ], sei = slopes[2, ], method = "DL")
curves <- list(
  ricker = curve(ricker(a)),
  ar1 = c(curve(serial), unname(coef(serial$modelStruct$corStruct, unconstrained = FALSE))),
  beverton_holt = unname(coef(nls(log(R) ~ log(a*S/(1+b*S)), a, start = list(a = 4, b = 3)))),
  beta_interval = -rev(unname(intervals(constant)$coef["S", c(1, 3)])),
  anova_p = anova(constant, ricker(a))[["p-value"]][2],
  meta = c(pooled$b[[1]], pooled$se))
cat(toJSON(list(fits = fits, members = members, curves = curves), auto_unbox = TRUE, digits = I(6)), "\n")
