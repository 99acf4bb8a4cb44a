package matrix

// CodeTable returns the table of a matrix that [Coded] made, and whether it is one.
func (m *Matrix) CodeTable() (table [256]float64, ok bool) {
	if m.coded == nil {
		return table, false
	}
	var codes [256]byte
	for code := range codes {
		codes[code] = byte(code)
	}
	m.coded.book.Decode(table[:], codes[:])
	return table, true
}

// Codes returns row i of a matrix that [Coded] made. The caller must not change it.
func (m *Matrix) Codes(i int) []byte {
	m.touch(i, 1)
	return m.coded.codes[i*m.columns:][:m.columns]
}
