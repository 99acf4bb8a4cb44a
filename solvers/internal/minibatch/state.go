package minibatch

import (
	"bytes"
	"encoding/gob"
	"errors"

	"github.com/ringopt/ringopt/solvers/curvature"
)

// A state is what a checkpoint keeps of a learner. The names of its fields are part of that format.
type state struct {
	W, Mean, Centres         []float64
	Weight, T, Rows, PerPass float64
	// Mass is the weight of the Rows. Unless Weighted, that is their number.
	Mass     float64
	Weighted bool

	// These are for minibatch-prox, whose metric has a Root or else a Precision.
	Root, Precision            []float64
	Steps                      int
	Prior, Smoothness, Largest float64
	KinkWidth                  float64

	// Quadratic stands for the rows so far, in the general learner and where the curvature is kept.
	Quadratic *curvature.Quadratic

	// These are for minibatch SGD.
	Lead, Peaks []float64
	Norms       float64
}

// marshal adds the iterates to a method's own state, and encodes it.
func (it *iterates) marshal(s state) ([]byte, error) {
	s.W, s.Centres = it.w, it.centres
	s.Mean, s.Weight = it.mean, it.averaged
	s.T, s.Rows, s.PerPass = it.t, it.rows, it.passWeight
	s.Mass, s.Weighted = it.rowsWeight, it.rowsWeight != it.rows
	var data bytes.Buffer
	err := gob.NewEncoder(&data).Encode(s)
	return data.Bytes(), err
}

// unmarshal restores the iterates, and returns the state for the method to take its own part.
func (it *iterates) unmarshal(data []byte) (s state, err error) {
	if err := gob.NewDecoder(bytes.NewReader(data)).Decode(&s); err != nil {
		return s, err
	}
	n := len(s.W)
	longest := max(len(s.Mean), len(s.Centres), len(s.Precision), len(s.Lead), len(s.Peaks))
	rootFits := s.Root == nil || len(s.Root) == n*n
	if n == 0 && s.Quadratic == nil || longest > n || !rootFits {
		return s, errors.New("the solver's vectors do not fit each other")
	}
	it.w, it.centres = s.W, s.Centres
	it.mean, it.averaged = s.Mean, s.Weight
	it.t, it.rows, it.passWeight = s.T, s.Rows, s.PerPass
	it.rowsWeight = s.Rows
	if s.Weighted {
		it.rowsWeight = s.Mass
	}
	return s, nil
}

func (p *prox) MarshalBinary() ([]byte, error) {
	s := state{Steps: p.innerSteps, Prior: p.penalty, Smoothness: p.smoothness, Largest: p.maxRows, Quadratic: p.kept}
	if p.kink != nil {
		s.KinkWidth = p.kink.width
	}
	if m, ok := p.metric.(*full); ok {
		s.Root = m.root
	}
	if m, ok := p.metric.(*diagonal); ok {
		s.Precision = m.precision
	}
	return p.marshal(s)
}

func (p *prox) UnmarshalBinary(data []byte) error {
	s, err := p.unmarshal(data)
	p.innerSteps, p.penalty = s.Steps, s.Prior
	p.smoothness, p.maxRows = s.Smoothness, s.Largest
	p.kept = s.Quadratic
	if p.kink != nil {
		p.kink.width = s.KinkWidth
	}
	if s.Root != nil {
		p.metric = &full{iterates: &p.iterates, n: len(s.W), root: s.Root}
	} else if s.T > 0 {
		p.metric = &diagonal{iterates: &p.iterates, precision: s.Precision}
	}
	return err
}

func (g *general) MarshalBinary() ([]byte, error) { return g.marshal(state{Quadratic: g.earlier}) }

func (g *general) UnmarshalBinary(data []byte) error {
	s, err := g.unmarshal(data)
	if err == nil && s.Quadratic == nil {
		return errors.New("the solver's curvature is missing")
	}
	g.earlier = s.Quadratic
	return err
}

func (s *sgd) MarshalBinary() ([]byte, error) {
	return s.marshal(state{Lead: s.lead, Peaks: s.squares, Norms: s.rowNorm})
}

func (s *sgd) UnmarshalBinary(data []byte) error {
	saved, err := s.unmarshal(data)
	s.lead, s.squares, s.rowNorm = saved.Lead, saved.Peaks, saved.Norms
	return err
}
