package saddle

import (
	"math"

	"github.com/ringopt/ringopt/internal/kernel"
)

// A krylov solves a system by conjugate gradients, in the product of Bramble and Pasciak, "A Preconditioning Technique for Indefinite
// Systems Resulting from Mixed Approximations of Elliptic Problems". Their scaling, which would make that product definite, would
// also shorten the steps. Without it the residual jumps about, so the result is the combination of each iterate with the last
// result that has the least residual.
type krylov struct {
	system
	x, r, direction, image  vector
	smoothX, smoothResidual vector
	square                  float64 // the signed product of r with itself

	iterations int
	// first is the norm of the right side, and firstInColumns that of its columns' part. residual is that of smoothResidual.
	first, firstInColumns, residual float64
	isBroken                        bool
}

// begin starts on the solver's system, in a pass.
func (k *krylov) begin(s *Solver) {
	k.first = 0
	if s.Err() != nil {
		return
	}
	k.system.begin(s)
	for _, v := range []*vector{&k.x, &k.r, &k.direction, &k.image, &k.smoothX, &k.smoothResidual} {
		k.reset(v)
	}
	k.rightSide(&k.r)
	k.Copy(k.direction.all, k.r.all)
	k.Copy(k.smoothResidual.all, k.r.all)
	sums := k.total(k.products(&k.r, &k.r))
	k.square, k.first, k.firstInColumns = sums[0], math.Sqrt(sums[1]), math.Sqrt(max(sums[0]+sums[1], 0)/2)
	k.residual, k.iterations, k.isBroken = k.first, 0, false
}

// iterate goes on until the residual is at most a target, for at most so many passes, and while the budget allows.
func (k *krylov) iterate(target float64, most int) {
	const passesToShow, roundsToShow = 3, 24
	for range most {
		k.step()
		k.ShareNews()
		interrupted, expired := k.Polled()
		if k.residual <= target || k.isSpent() || interrupted || expired || k.Err() != nil || !k.Affords(passesToShow, roundsToShow) {
			return
		}
	}
}

// isSpent reports whether the iterations have broken down, or have come so far that rounding errors rule their residual.
func (k *krylov) isSpent() bool { return k.isBroken || k.residual <= 1e-10*k.first }

func (k *krylov) step() {
	k.iterations++
	k.multiply(&k.image, &k.direction)
	length := k.square / k.total(k.products(&k.image, &k.direction))[0]
	if !(math.Abs(length) < 1e100) {
		k.isBroken = true
		return
	}
	k.Axpy(k.x.all, length, k.direction.all, k.x.all)
	k.Axpy(k.r.all, -length, k.image.all, k.r.all)

	signed, plain := k.products(&k.r, &k.r)
	_, across := k.products(&k.r, &k.smoothResidual)
	sums := k.total(signed, plain, across)
	signed, plain, across = sums[0], sums[1], sums[2]
	smooth := k.residual * k.residual
	share := (smooth - across) / (smooth - 2*across + plain)
	if !(math.Abs(share) < 1e100) {
		k.isBroken = true
		return
	}
	k.EachStrip(len(k.x.all), func(lo, hi int) {
		mix(k.smoothX.all[lo:hi], share, k.x.all[lo:hi])
		mix(k.smoothResidual.all[lo:hi], share, k.r.all[lo:hi])
		kernel.Axpy(k.direction.all[lo:hi], signed/k.square, k.direction.all[lo:hi], k.r.all[lo:hi])
	})
	k.square = signed
	k.residual = math.Sqrt(max((1-share)*(1-share)*smooth+2*share*(1-share)*across+share*share*plain, 0))
}

// mix moves x a share of the way to y.
func mix(x []float64, share float64, y []float64) {
	kernel.Scale(x, 1-share, x)
	kernel.Axpy(x, share, y, x)
}

// addStep sets dst's weights and dual variables to those at the end of the step so far.
func (k *krylov) addStep(dst state) { k.add(dst, &k.smoothX) }
