package proxnewton

import "slices"

// knownSums is the last matrix, as far as the next can use it. While the rows' curvatures stay the
// same, only the products of the weights that join need a sum, in this working set or a later one.
type knownSums struct {
	origins []int // each of the set's columns' number in the whole problem; nil if unknown

	version  int       // of the curvatures
	keys     []int     // of its weights, in rising order; nil if nothing is known
	shifts   []float64 // of its weights
	diagonal []float64 // without the ridges
	storage  []float64 // holds it between recall and fillIn, and is spare memory otherwise
}

// key returns a number for an entry that lasts from one set to the next, and rises with the entry.
func (m *matrixModel) key(e int) int {
	const perOutput = 1 << 40
	output, j := e/len(m.shifts), e%len(m.shifts)
	if j == len(m.known.origins) {
		return (output+1)*perOutput - 1
	}
	return output*perOutput + m.known.origins[j]
}

// remember takes note of a matrix that has just been summed.
func (m *matrixModel) remember(version int) {
	k := &m.known
	k.version, k.keys, k.shifts, k.diagonal = version, nil, nil, nil
	if k.origins == nil || m.components != nil {
		return
	}
	for slot, e := range m.entries {
		k.keys = append(k.keys, m.key(e))
		k.shifts = append(k.shifts, m.shifts[e%len(m.shifts)])
		k.diagonal = append(k.diagonal, m.storage[slot*(len(m.entries)+1)])
	}
}

// recall returns each entry's slot in the last matrix, or -1. It sets that matrix aside, unless it returns nil.
func (m *matrixModel) recall(version int) (slots []int) {
	k := &m.known
	if k.keys == nil || k.version != version || k.origins == nil || m.components != nil {
		return nil
	}
	for _, e := range m.entries {
		slot, found := slices.BinarySearch(k.keys, m.key(e))
		if !found || k.shifts[slot] != m.shifts[e%len(m.shifts)] {
			slot = -1
		}
		slots = append(slots, slot)
	}
	k.storage, m.storage = m.storage, k.storage
	return slots
}

// fillIn copies the known products to a new matrix, given what recall returned.
func (k *knownSums) fillIn(h []float64, slots []int) {
	for i, from := range slots {
		if from < 0 {
			continue
		}
		row, known := h[i*len(slots):][:len(slots)], k.storage[from*len(k.keys):][:len(k.keys)]
		for j, slot := range slots {
			if slot >= 0 {
				row[j] = known[slot]
			}
		}
		row[i] = k.diagonal[from]
	}
}
