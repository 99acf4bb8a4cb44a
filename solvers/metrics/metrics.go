// Package metrics scores a model's margins against true labels. A figure that
// the rows do not define, such as the AUC of a single class, is NaN.
package metrics

import (
	"math"
	"slices"

	"github.com/ringopt/ringopt/solvers/loss"
)

// Classification holds the figures for classes.
type Classification struct {
	Accuracy float64 // a margin above 0 predicts the positive class
	LogLoss  float64
	AUC      float64 // the area under the ROC curve; a tie counts as half
	AUPRC    float64 // average precision, without interpolation
}

// Classify scores margins against labels of -1 and 1.
func Classify(margins, labels []float64) (c Classification) {
	var positive, negative []float64
	logistic := loss.Logistic()
	var value, slope, curvature [1]float64
	for i, z := range margins {
		if labels[i] > 0 {
			positive = append(positive, z)
		} else {
			negative = append(negative, z)
		}
		if z > 0 == (labels[i] > 0) {
			c.Accuracy++
		}
		logistic.Evaluate(value[:], slope[:], curvature[:], margins[i:i+1], labels[i:i+1])
		c.LogLoss += value[0]
	}
	c.Accuracy /= float64(len(margins))
	c.LogLoss /= float64(len(margins))
	c.AUC, c.AUPRC = areas(positive, negative)
	return c
}

// areas sorts the scores of the two classes.
func areas(positive, negative []float64) (auc, auprc float64) {
	// Each distinct positive margin, from the lowest up, is a threshold.
	slices.Sort(positive)
	slices.Sort(negative)
	for i, below, upTo := 0, 0, 0; i < len(positive); {
		threshold, hits := positive[i], len(positive)-i
		for i++; i < len(positive) && positive[i] == threshold; i++ {
		}
		for ; below < len(negative) && negative[below] < threshold; below++ {
		}
		for upTo = max(upTo, below); upTo < len(negative) && negative[upTo] == threshold; upTo++ {
		}
		tied := float64(hits - (len(positive) - i))
		auc += tied * float64(below+upTo) / 2
		auprc += tied * float64(hits) / float64(hits+len(negative)-below)
	}
	return auc / (float64(len(positive)) * float64(len(negative))), auprc / float64(len(positive))
}

// Regression holds the figures for numeric labels.
type Regression struct {
	RMSE, MAE float64
	R2        float64 // 1 minus the squared error over the labels' own variance
}

// Regress scores predictions against labels.
func Regress(predictions, labels []float64) Regression {
	n := float64(len(labels))
	var mean, squared, absolute, variance float64
	for _, y := range labels {
		mean += (y - labels[0]) / n
	}
	for i, y := range labels {
		miss, deviation := predictions[i]-y, y-labels[0]-mean
		squared, absolute, variance = squared+miss*miss, absolute+math.Abs(miss), variance+deviation*deviation
	}
	if variance == 0 {
		variance = math.NaN()
	}
	return Regression{math.Sqrt(squared / n), absolute / n, 1 - squared/variance}
}
