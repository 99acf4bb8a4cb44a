//go:build !linux

package bridge

import "github.com/ringopt/ringopt/internal/lent"

func copyFrom(int, []byte, []lent.Span) bool { return false }
