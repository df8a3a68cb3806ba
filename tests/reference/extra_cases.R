# Makes extra_cases.csv. Run from this folder: Rscript extra_cases.R
library(sp)
library(gstat)

obs <- transform(read.csv("../../xgeostat/datasets/meuse.csv"), z = elev)
targets <- read.csv("targets.csv")[1:10, ]

case <- function(name, axes, model, ...) {
  result <- krige(log(zinc) ~ 1, axes, obs, targets, model, debug.level = 0, ...)
  data.frame(case = name, target = 0:9, estimate = result$var1.pred, variance = result$var1.var)
}

write.csv(rbind(
  case("raked_all", ~ x + y + z, vgm(0.59, "Sph", 900, 0.05, anis = c(30, 10, 25, 0.6, 0.02))),
  case("wave_24", ~ x + y, vgm(0.45, "Hol", 200, 0.15), nmax = 24),
  case("linear_all", ~ x + y, vgm(5e-4, "Lin", 0, 0.05)),
  case("anisotropic_power_all", ~ x + y, vgm(1e-4, "Pow", 1.3, 0.05, anis = c(40, 0.5))),
  case("no_nugget_24", ~ x + y, vgm(0.7, "Exp", 450), nmax = 24)
), "extra_cases.csv", row.names = FALSE, quote = FALSE)
