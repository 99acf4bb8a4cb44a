// Package example holds the data that is built into the program.
//
// spam.svm.zst is Spambase, by Mark Hopkins, Erik Reeber, George Forman and Jaap
// Suermondt of Hewlett-Packard Labs (UCI Machine Learning Repository, CC BY 4.0):
// 4,601 e-mails with 57 unscaled features, sorted by label. It is the copy in the
// R package kernlab, rewritten as LIBSVM text with the features' names in comments.
package example

import _ "embed"

//go:embed spam.svm.zst
var spam string

// Files holds each example's bytes by name.
var Files = map[string]string{"spam": spam}
