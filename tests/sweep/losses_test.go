package sweep

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/distuv"
)

// A loss is written here from its formula in docs/losses.md, and shares no code with the solvers.
type loss struct {
	name string
	// family is "smooth", "kinked" or "classes".
	family string
	// inUnits is set if the labels are amounts in any units, and the margin estimates them.
	inUnits bool
	// vanishes is set if a row's loss can tend to zero without reaching it.
	vanishes bool
	// label draws a label for a true margin.
	label func(random *rand.Rand, z float64) float64
	// value is the loss at the margin z. Here a is the loss's parameter, such as Huber's delta.
	value func(y, z, a float64) float64
	// derive returns the first two derivatives in z, with every corner rounded off. That moves the loss by about blur.
	derive func(y, z, a, blur float64) (slope, curvature float64)
}

var losses = []loss{
	{
		name: "logistic", family: "smooth", vanishes: true, label: drawSign,
		value:  func(y, z, _ float64) float64 { return softplus(-y * z) },
		derive: func(y, z, _, _ float64) (float64, float64) { return -y * sigmoid(-y*z), sigmoid(z) * sigmoid(-z) },
	},
	{name: "multinomial", family: "classes", vanishes: true},
	{
		name: "squared-hinge", family: "smooth", label: drawSign,
		value: func(y, z, _ float64) float64 { return math.Pow(max(0, 1-y*z), 2) },
		derive: func(y, z, _, blur float64) (float64, float64) {
			excess, rate := roundedPlus(1-y*z, blur)
			return -2 * y * excess, 2 * rate
		},
	},
	{
		name: "hinge", family: "kinked", label: drawSign,
		value: func(y, z, _ float64) float64 { return max(0, 1-y*z) },
		derive: func(y, z, _, blur float64) (float64, float64) {
			step, rate := roundedStep(1-y*z, blur)
			return -y * step, rate
		},
	},
	{
		name: "squared", family: "smooth", inUnits: true, label: drawAmount,
		value:  func(y, z, _ float64) float64 { return (z - y) * (z - y) / 2 },
		derive: func(y, z, _, _ float64) (float64, float64) { return z - y, 1 },
	},
	{
		name: "huber", family: "smooth", inUnits: true, label: drawAmount,
		value: func(y, z, delta float64) float64 {
			inside := min(math.Abs(z-y), delta)
			return inside * (math.Abs(z-y) - inside/2)
		},
		derive: func(y, z, delta, blur float64) (float64, float64) {
			r := math.Abs(z - y)
			_, near := roundedPlus(delta-r, blur)
			_, far := roundedPlus(-delta-r, blur)
			return 2 * delta * (z - y) / (math.Sqrt((r-delta)*(r-delta)+blur) + math.Sqrt((r+delta)*(r+delta)+blur)), near - far
		},
	},
	{
		name: "epsilon-insensitive", family: "kinked", inUnits: true, label: drawAmount,
		value: func(y, z, epsilon float64) float64 { return max(0, math.Abs(z-y)-epsilon) },
		derive: func(y, z, epsilon, blur float64) (float64, float64) {
			above, aboveRate := roundedStep(z-y-epsilon, blur)
			below, belowRate := roundedStep(y-z-epsilon, blur)
			return above - below, aboveRate + belowRate
		},
	},
	{
		name: "squared-epsilon-insensitive", family: "smooth", inUnits: true, label: drawAmount,
		value: func(y, z, epsilon float64) float64 { return math.Pow(max(0, math.Abs(z-y)-epsilon), 2) },
		derive: func(y, z, epsilon, blur float64) (float64, float64) {
			above, aboveRate := roundedPlus(z-y-epsilon, blur)
			below, belowRate := roundedPlus(y-z-epsilon, blur)
			return 2 * (above - below), 2 * (aboveRate + belowRate)
		},
	},
	{
		name: "quantile", family: "kinked", inUnits: true, label: drawAmount,
		value: func(y, z, q float64) float64 { return q*max(y-z, 0) + (1-q)*max(z-y, 0) },
		derive: func(y, z, q, blur float64) (float64, float64) {
			step, rate := roundedStep(z-y, blur)
			return step - q, rate
		},
	},
	{
		name: "poisson", family: "smooth", vanishes: true, label: drawCount,
		value: func(y, z, _ float64) float64 {
			if y == 0 {
				return math.Exp(z)
			}
			return y * expExcess(z-math.Log(y))
		},
		derive: func(y, z, _, _ float64) (float64, float64) { return math.Exp(z) - y, math.Exp(z) },
	},
	{
		name: "negative-binomial", family: "smooth", vanishes: true,
		label: func(random *rand.Rand, z float64) float64 { return drawCount(random, z+math.Log(random.ExpFloat64())) },
		value: func(y, z, theta float64) float64 { return (y + theta) * divergence(y/(y+theta), z-math.Log(theta)) },
		derive: func(y, z, theta, _ float64) (float64, float64) {
			odds := z - math.Log(theta)
			return theta*sigmoid(odds) - y*sigmoid(-odds), (y + theta) * sigmoid(odds) * sigmoid(-odds)
		},
	},
	{
		name: "gamma", family: "smooth",
		label: func(random *rand.Rand, z float64) float64 {
			return math.Exp(z) * (random.ExpFloat64() + random.ExpFloat64()) / 2
		},
		value:  func(y, z, _ float64) float64 { return expExcess(math.Log(y) - z) },
		derive: func(y, z, _, _ float64) (float64, float64) { return 1 - y*math.Exp(-z), y * math.Exp(-z) },
	},
	{
		name: "tweedie", family: "smooth", vanishes: true,
		label: func(random *rand.Rand, z float64) float64 { return drawCount(random, z) * random.ExpFloat64() },
		value: func(y, z, power float64) float64 {
			a, b := 2-power, power-1
			if y == 0 {
				return math.Exp(a*z) / a
			}
			t := z - math.Log(y)
			return math.Pow(y, a) * (expExcess(a*t)/a + expExcess(-b*t)/b)
		},
		derive: func(y, z, power, _ float64) (float64, float64) {
			a, b := 2-power, power-1
			if y == 0 {
				return math.Exp(a * z), a * math.Exp(a*z)
			}
			return math.Exp(a*z) - y*math.Exp(-b*z), a*math.Exp(a*z) + b*y*math.Exp(-b*z)
		},
	},
	{
		name: "binomial", family: "smooth", vanishes: true,
		label: func(random *rand.Rand, z float64) float64 {
			return distuv.Binomial{N: 6, P: sigmoid(z), Src: random}.Rand() / 6
		},
		value: func(y, z, _ float64) float64 { return divergence(y, z) },
		derive: func(y, z, _, _ float64) (float64, float64) {
			return (1-y)*sigmoid(z) - y*sigmoid(-z), sigmoid(z) * sigmoid(-z)
		},
	},
}

func drawSign(random *rand.Rand, z float64) float64 {
	return math.Copysign(1, sigmoid(z)-random.Float64())
}

func drawCount(random *rand.Rand, z float64) float64 {
	return distuv.Poisson{Lambda: math.Exp(z), Src: random}.Rand()
}

// drawAmount has noise with heavy tails.
func drawAmount(random *rand.Rand, z float64) float64 {
	return z + random.NormFloat64()*random.ExpFloat64()/2
}

func sigmoid(z float64) float64 { return 1 / (1 + math.Exp(-z)) }

func softplus(z float64) float64 { return max(z, 0) + math.Log1p(math.Exp(-math.Abs(z))) }

// expExcess is exp(t) - 1 - t. Losses that use it keep their precision near zero.
func expExcess(t float64) float64 { return math.Expm1(t) - t }

// divergence is y log(y/p) + (1-y) log((1-y)/(1-p)), where p is the sigmoid of z.
func divergence(y, z float64) float64 {
	switch y {
	case 0:
		return softplus(z)
	case 1:
		return softplus(-z)
	}
	t := z - math.Log(y/(1-y))
	if t > 30 {
		return (1-y)*t + math.Log(y+(1-y)*math.Exp(-t))
	}
	return math.Log1p(y*math.Expm1(t)) - y*t
}

// roundedPlus returns max(u, 0) with its corner rounded over a width of sqrt(blur), and the derivative.
func roundedPlus(u, blur float64) (plus, rate float64) {
	root := math.Sqrt(u*u + blur)
	plus = (u + root) / 2
	if u < 0 {
		plus = blur / (2 * (root - u))
	}
	return plus, plus / root
}

// roundedStep returns the first two derivatives of max(u, 0), as a logarithmic barrier rounds it off.
func roundedStep(u, blur float64) (step, rate float64) {
	plus, _ := roundedPlus(u, blur*blur)
	root := math.Sqrt(u*u + blur*blur)
	return (blur/2 + plus) / (blur + root), blur / (2 * root * (blur + root))
}

// softmaxLoss is the multinomial loss of class y.
func softmaxLoss(y int, z []float64) float64 {
	top := floats.MaxIdx(z)
	others := 0.0
	for k := range z {
		if k != top {
			others += math.Exp(z[k] - z[top])
		}
	}
	return z[top] - z[y] + math.Log1p(others)
}

// softmax returns each class's probability, and 1 minus it.
func softmax(z []float64) (p, rest []float64) {
	p, rest = make([]float64, len(z)), make([]float64, len(z))
	top := slices.Max(z)
	for k := range z {
		p[k] = math.Exp(z[k] - top)
	}
	floats.Scale(1/floats.Sum(p), p)
	for k := range p {
		rest[k] = floats.Sum(p[:k]) + floats.Sum(p[k+1:])
	}
	return p, rest
}
