# Times cv.glmnet. Arguments: a file of packed rows, and the penalties. Prints the
# version, the seconds, the least mean loss, and the objective at each penalty.
suppressMessages(library(glmnet))
args <- commandArgs(trailingOnly = TRUE)
penalties <- as.numeric(args[-1])
rows <- file(args[1], "rb")
size <- readBin(rows, "integer", 2)
y <- readBin(rows, "integer", size[1])
ends <- readBin(rows, "integer", size[1])
indices <- readBin(rows, "integer", size[2])
x <- sparseMatrix(j = indices, p = c(0L, ends), x = readBin(rows, "double", size[2]))
close(rows)

set.seed(1)
folds <- ave(y, y, FUN = function(class) sample(rep_len(1:5, length(class))))
took <- system.time(
  cv <- cv.glmnet(x, y, family = "binomial", lambda = penalties, foldid = folds, standardize = FALSE)
)
margins <- y * predict(cv$glmnet.fit, x)
objectives <- colMeans(log1p(exp(-margins))) + penalties * colSums(abs(cv$glmnet.fit$beta))
cat(as.character(packageVersion("glmnet")), took[["elapsed"]], min(cv$cvm) / 2, sprintf("%.15g", objectives), "\n")
