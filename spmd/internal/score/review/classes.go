package review

// A Class has the figures of one class against the rest. Rows and Predicted are total weights, if the rows have weights.
type Class struct {
	Name      string  `json:"class"`
	Rows      float64 `json:"rows"`
	Predicted float64 `json:"predicted"`
	Precision Number  `json:"precision"`
	Recall    Number  `json:"recall"`
	F1        Number  `json:"f1"`
}

// An Average is a mean over the classes that occur or are predicted. A figure that is not defined counts as 0.
type Average struct {
	Precision Number `json:"precision"`
	Recall    Number `json:"recall"`
	F1        Number `json:"f1"`
}

// mostConfused bounds the classes of a confusion matrix, whose size is their square.
const mostConfused = 2000

// Confusion returns the rows of each actual class, by predicted class. It returns nil for too many classes.
func Confusion(classes int, actual, predicted []int32, weights []float64) (matrix [][]float64) {
	if classes > mostConfused {
		return nil
	}
	for range classes {
		matrix = append(matrix, make([]float64, classes))
	}
	for i, class := range actual {
		matrix[class][predicted[i]] += weightOf(weights, i)
	}
	return matrix
}

// Classes scores each class. actual and predicted have positions in names.
func Classes(names []string, actual, predicted []int32, weights []float64) ([]Class, *Average) {
	classes, right := make([]Class, len(names)), make([]float64, len(names))
	for i, class := range actual {
		weight := weightOf(weights, i)
		classes[class].Rows += weight
		classes[predicted[i]].Predicted += weight
		if class == predicted[i] {
			right[class] += weight
		}
	}
	var sum Average
	var present Number
	for k := range classes {
		c := &classes[k]
		c.Name = names[k]
		c.Precision = ratio(right[k], c.Predicted)
		c.Recall = ratio(right[k], c.Rows)
		c.F1 = ratio(2*right[k], c.Rows+c.Predicted)
		if c.Rows+c.Predicted > 0 {
			present++
		}
		if right[k] > 0 {
			sum.Precision += c.Precision
			sum.Recall += c.Recall
			sum.F1 += c.F1
		}
	}
	return classes, &Average{sum.Precision / present, sum.Recall / present, sum.F1 / present}
}
