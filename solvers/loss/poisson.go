package loss

import "math"

const poisson = "poisson"

// Poisson returns exp(z) - yz + y log(y) - y, half the deviance of a count y >= 0
// whose mean is exp(z).
func Poisson() Loss {
	return Loss{
		Name: poisson, MaxCurvature: math.Inf(1), Reach: 1,
		Evaluate: func(value, slope, curvature, margins, labels []float64) {
			for i, z := range margins {
				value[i], slope[i], curvature[i] = deviance(z, labels[i])
			}
		},
		Slope: func(z, y float64) float64 {
			_, slope, _ := deviance(z, y)
			return slope
		},
	}
}

func deviance(z, y float64) (value, slope, curvature float64) {
	// Above the limit the mean goes on along its tangent, so that a wild trial step
	// has a finite loss. Far below, it is 0 and not a slow subnormal number.
	const limit = 230
	var mean float64
	if !(z < -limit) {
		mean = math.Exp(min(z, limit))
	}
	if value = mean * max(z-limit, 0); y == 0 {
		return value + mean, mean, mean
	}
	// Near the fit the terms cancel, which large counts cannot afford.
	t := z - math.Log(y)
	if math.Abs(t) < 0.01 {
		return y * t * t * (1./2 + t*(1./6+t*(1./24+t*(1./120+t*(1./720+t/5040))))), mean - y, mean
	}
	return value + mean - y - y*t, mean - y, mean
}
