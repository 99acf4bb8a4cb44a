package metrics

import (
	"math"
	"slices"
)

// ClassifyMany scores the margins of several classes, one row's after another,
// against labels that number the classes from 0. Their softmax is the classes'
// probabilities. The two areas are means over the classes that the rows have, each
// against the rest.
func ClassifyMany(margins, labels []float64) (c Classification) {
	if len(labels) == 0 {
		return Classify(nil, nil)
	}
	n, classes := len(labels), len(margins)/len(labels)
	totals := make([]float64, n) // the logarithm of each row's sum of exponentials
	for i, label := range labels {
		row := margins[i*classes:][:classes]
		top, others := slices.Index(row, slices.Max(row)), 0.0
		for k, margin := range row {
			if k != top {
				others += math.Exp(margin - row[top])
			}
		}
		if totals[i] = row[top] + math.Log1p(others); top == int(label) {
			c.Accuracy++
		}
		c.LogLoss += row[top] - row[int(label)] + math.Log1p(others)
	}
	var present float64
	var positive, negative []float64
	for k := range classes {
		positive, negative = positive[:0], negative[:0]
		for i, label := range labels {
			if score := margins[i*classes+k] - totals[i]; int(label) == k {
				positive = append(positive, score)
			} else {
				negative = append(negative, score)
			}
		}
		if len(positive) > 0 {
			auc, auprc := areas(positive, negative)
			c.AUC, c.AUPRC, present = c.AUC+auc, c.AUPRC+auprc, present+1
		}
	}
	return Classification{c.Accuracy / float64(n), c.LogLoss / float64(n), c.AUC / present, c.AUPRC / present}
}
