package kernel

// UpdateAndMultiply does a row's part in updating a symmetric matrix and multiplying it by x, in one sweep. It
// adds a*u + b*v to row, then adds c*row to sum, and returns row.x.
func UpdateAndMultiply(row []float64, a float64, u []float64, b float64, v, x, sum []float64, c float64) float64 {
	need(len(u) == len(row) && len(v) == len(row) && len(x) == len(row) && len(sum) == len(row))
	n := len(row) &^ 7
	dot := active.updateAndMultiply(row[:n], a, u, b, v, x, sum, c)
	return dot + updateAndMultiplyGo(row[n:], a, u[n:], b, v[n:], x[n:], sum[n:], c)
}

func updateAndMultiplyGo(row []float64, a float64, u []float64, b float64, v, x, sum []float64, c float64) (dot float64) {
	for i := range row {
		row[i] += a*u[i] + b*v[i]
		sum[i] += c * row[i]
		dot += row[i] * x[i]
	}
	return dot
}
