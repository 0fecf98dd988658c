# Writes the files in this folder: Rscript make.R
library(haven)

common <- data.frame(
  arm = labelled(c(3, 1, 1, 3, NA), c(placebo = 1, low = 2, "élevé €" = 3)),
  twice = labelled(c(1, 2, 3, 1, 2), c(same = 1, same = 2, other = 3)),
  weight = labelled(c(61.5, 99, 0, 80, 72), c(refused = 99)),
  town = c("Köln", "", "Bled", "Bled", "Köln"),
  day = as.Date(c("2020-01-31", NA, "1959-12-31", "2020-02-29", "2020-03-01")),
  moment = as.POSIXct("2020-01-31 08:30:00", tz = "UTC") + c(0, NA, 60, 120, 180)
)

stata <- common
stata$answer <- labelled(c(1, 2, tagged_na("a"), 1, tagged_na("z")),
                         c(yes = 1, no = 2, refused = tagged_na("a")))
write_dta(stata, "visits.dta")
write_dta(stata, "visits12.dta", version = 12)

spss <- common
spss$answer <- labelled_spss(c(1, 2, -9, 1, 98), c(refused = -9, yes = 1, no = 2),
                             na_values = -9, na_range = c(90, 99))
spss$sex <- labelled_spss(c("M", "F", "X", "F", "M"), c(male = "M", female = "F"), na_values = "X")
write_sav(spss, "visits.sav")
write_sav(spss, "visits.zsav", compress = "zsav")

sas <- zap_labels(common)
sas$answer <- c(1, 2, tagged_na("A"), 1, tagged_na("Z"))
write_sas(sas, "visits.sas7bdat")
write_xpt(sas, "visits.xpt")
write_xpt(sas, "visits5.xpt", version = 5)

r <- tibble::as_tibble(spss)
r$tagged <- stata$answer
r$dose <- factor(c("low", "high", NA, "none", "low"), c("none", "low", "high"))
r$grade <- ordered(c("II", "I", "III", NA, "I"), c("III", "II", "I"))
r$blank <- addNA(factor(c("b", "", NA, "a", "b")))
r$count <- c(1L, NA, 3L, 4L, 5L)
r$sequence <- 1:5
r$flag <- c(TRUE, NA, FALSE, TRUE, FALSE)
r$word <- c("NA", NA, iconv("été", "UTF-8", "latin1"), "a", "a")
r$digits <- as.character(c(10L, NA, 30L, 10L, 30L))
r$decimals <- as.character(c(0.1 + 0.2, NA, 1e5, 2, 0.3))
r$scaled <- scale(c(1, 1, 2, 3, 3))
r$elapsed <- r$day - as.Date("2020-01-01")
r$long <- bit64::as.integer64(c("9007199254740993", NA, "9007199254740992", "1", "2"))
r$pair <- cbind(1:5, 6:10)
r$nested <- as.list(1:5)
saveRDS(r, "visits.rds")
saveRDS(r, "visits_text.rds", ascii = TRUE, version = 2, compress = "xz")
saveRDS(list(a = 1), "list.rds")
save(common, file = "workspace.RData")
