package main

import (
	"fmt"
	"math"

	asm "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

const lossSignature = "func(value, slope, curvature, z, y []float64)"

var constants = map[uint64]operand.Mem{}

// constant returns an operand that has x in every lane. Go cannot align data for a ZMM register,
// so that is filled from a single number.
func constant(x float64) operand.Op {
	bits := math.Float64bits(x)
	if _, ok := constants[bits]; !ok {
		constants[bits] = asm.GLOBL(fmt.Sprintf("c%016x", bits), asm.RODATA|asm.NOPTR)
		for k := range lanes {
			asm.DATA(8*k, operand.U64(bits))
		}
	}
	if *avx512 {
		return broadcast(constants[bits])
	}
	return constants[bits]
}

// apply returns a new register holding x (op) y.
func apply(instruction func(...operand.Op), x reg.VecVirtual, y operand.Op) reg.VecVirtual {
	v := vector()
	instruction(y, x, v)
	return v
}

// choose returns yes in the lanes where mask has its sign bit set, else no.
func choose(mask reg.VecVirtual, yes operand.Op, no reg.VecVirtual) reg.VecVirtual {
	v := vector()
	if *avx512 {
		signs := asm.K()
		asm.VPMOVQ2M(mask, signs)
		asm.VBLENDMPD(yes, no, signs, v)
		return v
	}
	asm.VBLENDVPD(mask, yes, no, v)
	return v
}

// above returns the mask x > limit, which is false for NaN.
func above(x reg.VecVirtual, limit float64) reg.VecVirtual {
	const greaterOrdered = 0x1e
	v := vector()
	if *avx512 {
		bits := asm.K()
		asm.VCMPPD(operand.U8(greaterOrdered), constant(limit), x, bits)
		asm.VPMOVM2Q(bits, v)
		return v
	}
	asm.VCMPPD(operand.U8(greaterOrdered), constant(limit), x, v)
	return v
}

// polynomial evaluates sum c[k] x^k as two interleaved Horner chains in x^2,
// which halves the latency.
func polynomial(x reg.VecVirtual, c []float64) reg.VecVirtual {
	square := apply(asm.VMULPD, x, x)
	var chain [2]reg.VecVirtual
	for k := len(c) - 1; k >= 0; k-- {
		if chain[k%2] == nil {
			chain[k%2] = load(constant(c[k]))
		} else {
			asm.VFMADD213PD(constant(c[k]), square, chain[k%2])
		}
	}
	asm.VFMADD231PD(x, chain[1], chain[0])
	return chain[0]
}

// expNegative returns exp(-x) for 0 <= x <= 700. With -x = k ln 2 + r and
// |r| <= ln(2)/2, fourteen Taylor terms of exp(r) leave an error of 4e-18.
func expNegative(x reg.VecVirtual) reg.VecVirtual {
	const (
		rounder = 3 << 51 // adding it leaves a whole number in the low bits
		ln2High = float64(math.Ln2)
		ln2Low  = 2.3190468138462996e-17 // ln 2 - ln2High
	)
	shifted := load(constant(rounder))
	asm.VFMADD231PD(constant(-math.Log2E), x, shifted)
	k := apply(asm.VSUBPD, shifted, constant(rounder))
	r := apply(asm.VMULPD, x, constant(-1))
	asm.VFMADD231PD(constant(-ln2High), k, r)
	asm.VFMADD231PD(constant(-ln2Low), k, r)
	taylor := []float64{1}
	for n := 1; n < 14; n++ {
		taylor = append(taylor, taylor[n-1]/float64(n))
	}
	asm.VPSLLQ(operand.U8(52), shifted, shifted)
	return apply(asm.VPADDQ, polynomial(r, taylor), shifted)
}

// log1p returns log(1+e) for 0 <= e <= 1, as 2 atanh(s) with s = e/(e+2), or
// above sqrt(2)-1 as ln 2 + 2 atanh(s) with s = (e-1)/(e+3). Then |s| < 0.172,
// and eleven terms of the series leave a relative error of 6e-19.
func log1p(e reg.VecVirtual) reg.VecVirtual {
	high := above(e, math.Sqrt2-1)
	shift := apply(asm.VANDPD, high, constant(1))
	denominator := apply(asm.VADDPD, apply(asm.VADDPD, e, constant(2)), shift)
	s := apply(asm.VDIVPD, apply(asm.VSUBPD, e, shift), denominator)
	var series []float64
	for n := range 11 {
		series = append(series, 2/float64(2*n+1))
	}
	result := apply(asm.VANDPD, high, constant(math.Ln2))
	asm.VFMADD231PD(s, polynomial(apply(asm.VMULPD, s, s), series), result)
	return result
}

// logistic makes two sweeps, with exp(-|yz|) parked in curvature between them:
// the processor overlaps more iterations of two short loops than of a long one.
func logistic() {
	const saturated = 230 // kernel.saturated
	function("logistic", lossSignature)
	value, slope, curvature, z, y := base("value"), base("slope"), base("curvature"), base("z"), base("y")
	n := length("z")
	i := counter()
	loop(i, n, vectorLanes(), func() {
		size := apply(asm.VANDPD, load(at(z, i, 0)), constant(math.Float64frombits(math.MaxInt64)))
		asm.VMOVUPD(apply(asm.VANDNPD, above(size, saturated), expNegative(size)), at(curvature, i, 0))
	})
	i = counter()
	loop(i, n, vectorLanes(), func() {
		e := load(at(curvature, i, 0))
		against := apply(asm.VMULPD, load(at(y, i, 0)), constant(-1))
		wrong := apply(asm.VMULPD, against, at(z, i, 0))
		hinge := apply(asm.VMAXPD, zeros(1)[0], wrong) // in this order a NaN survives
		asm.VMOVUPD(apply(asm.VADDPD, hinge, log1p(e)), at(value, i, 0))
		large := apply(asm.VDIVPD, load(constant(1)), apply(asm.VADDPD, e, constant(1)))
		small := apply(asm.VMULPD, e, large)
		asm.VMOVUPD(apply(asm.VMULPD, choose(wrong, small, large), against), at(slope, i, 0))
		asm.VMOVUPD(apply(asm.VMULPD, small, large), at(curvature, i, 0))
	})
	finish()
}

func squared() {
	function("squared", lossSignature)
	value, slope, curvature, z, y := base("value"), base("slope"), base("curvature"), base("z"), base("y")
	i, one := counter(), load(constant(1))
	loop(i, length("z"), lanes, func() {
		residual := apply(asm.VSUBPD, load(at(z, i, 0)), at(y, i, 0))
		asm.VMOVUPD(apply(asm.VMULPD, apply(asm.VMULPD, residual, constant(0.5)), residual), at(value, i, 0))
		asm.VMOVUPD(residual, at(slope, i, 0))
		asm.VMOVUPD(one, at(curvature, i, 0))
	})
	finish()
}
