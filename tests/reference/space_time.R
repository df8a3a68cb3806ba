# Makes the space_time_*.csv and cross_*.csv files. Run it in this folder.
suppressPackageStartupMessages({library(sp); library(spacetime); library(gstat)})
save <- function(table, name) write.csv(format(table, digits = 15, trim = TRUE), name, row.names = FALSE, quote = FALSE)

# Made-up values at 20 stations on 12 days, of which a tenth are missing.
set.seed(9)
stations <- data.frame(x = round(runif(20, 0, 100), 2), y = round(runif(20, 0, 100), 2))
days <- as.POSIXct("2020-01-01", tz = "UTC") + 86400 * 0:11
table <- data.frame(stations[rep(1:20, 12), ], day = rep(0:11, each = 20))
table$height <- round(table$x / 50 + cos(table$y / 20), 3)
table$value <- round(with(table, sin(x / 25 + day / 4) + height / 2 + rnorm(240, sd = 0.3)), 3)
table$value[sample(240, 24)] <- NA
save(table, "space_time_data.csv")
full <- STFDF(SpatialPoints(stations), days, table[c("value", "height")])
valid <- which(!is.na(table$value))
known <- STSDF(full@sp, days, full@data[valid, ], cbind((valid - 1) %% 20 + 1, table$day[valid] + 1))

variogram <- function(formula, case) {
  found <- variogramST(formula, full, tlags = 0:3, boundaries = seq(0, 60, 15), progress = FALSE)
  data.frame(case, time_lag = as.numeric(found$timelag), pairs = found$np, distance = found$dist, semivariance = found$gamma)
}
save(rbind(variogram(value ~ 1, "plain"), variogram(value ~ height, "residual")), "space_time_variogram.csv")

# Four places, of which the last is a station, at a sampled time and three others. These are
# uneven, since gstat breaks a tie between an earlier and a later neighbour by chance.
places <- rbind(data.frame(x = c(10, 55, 80), y = c(30, 45, 90)), stations[3, ])
targets <- data.frame(places[rep(1:4, 4), ], day = rep(c(2, 4.4, 7.1, 13), each = 4))
targets$height <- round(targets$x / 50 + cos(targets$y / 20), 3)
save(targets, "space_time_targets.csv")
wanted <- STFDF(SpatialPoints(places), days[1] + 86400 * unique(targets$day), targets["height"])

in_days <- function(model) structure(model, "temporal unit" = "days")
metric <- in_days(vgmST("metric", joint = vgm(0.8, "Sph", 60, 0.1), stAni = 7.5))
separable <- in_days(vgmST("separable", space = vgm(0.9, "Exp", 25, 0.1), time = vgm(0.8, "Sph", 6, 0.2), sill = 0.7))
product <- in_days(vgmST("productSum", space = vgm(0.3, "Sph", 70, 0.05), time = vgm(0.2, "Exp", 3, 0.04), k = 1.5))
# gstat has no plain sum. This one's joint part is a nugget.
sum <- in_days(vgmST("sumMetric", space = vgm(0.3, "Sph", 70, 0.05), time = vgm(0.2, "Exp", 3, 0.04), joint = vgm(0.1, "Nug", 0), stAni = 1))
krige <- function(case, model, formula = value ~ 1, ...) {
  found <- krigeST(formula, known, wanted, model, computeVar = TRUE, progress = FALSE, ...)
  data.frame(case, estimate = found$var1.pred, variance = found$var1.var)
}
nearest <- function(case, model, days_as) krige(case, model, nmax = 24, bufferNmax = 1, stAni = days_as / 86400)
save(rbind(
  krige("metric_all", metric), krige("separable_all", separable), krige("product_sum_all", product),
  krige("sum_all", sum), krige("drift_all", product, value ~ height), krige("simple_all", metric, beta = 0.5),
  nearest("separable_24", separable, 75 / 6), nearest("product_sum_24", product, 70 / 9), nearest("metric_24", metric, 7.5)
), "space_time_kriging.csv")

data(meuse)
coordinates(meuse) <- ~ x + y
both <- gstat(gstat(NULL, "zinc", log(zinc) ~ 1, meuse), "lead", log(lead) ~ 1, meuse)
found <- gstat::variogram(both, cutoff = 1500, width = 100)
save(data.frame(case = found$id, distance = found$dist, semivariance = found$gamma), "cross_variogram.csv")
fitted <- fit.lmc(found, both, vgm(1, "Sph", 900, 1))
save(data.frame(case = names(fitted$model), t(sapply(fitted$model, function(own) setNames(own$psill, c("nugget", "sill"))))), "cross_fit.csv")
