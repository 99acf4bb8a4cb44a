package bridge

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/ringopt/ringopt/internal/lent"
	"github.com/ringopt/ringopt/io/model"
)

// The tests in python/tests cover the worker as Python uses it.

// converse gives a worker some bytes, and returns what it answers.
func converse(requests []byte) ([]byte, error) {
	var replies bytes.Buffer
	link := NewLink(struct {
		io.Reader
		io.Writer
	}{bytes.NewReader(requests), &replies})
	err := Serve(context.Background(), link, func(context.Context, *Request) (Fitted, error) {
		return Fitted{}, Lost(errors.New("rank 1 has died"))
	})
	return replies.Bytes(), err
}

func request(file []byte, text string) []byte {
	message := binary.NativeEndian.AppendUint64(make([]byte, 8), uint64(len(file)))
	message = binary.NativeEndian.AppendUint64(message, uint64(len(text)))
	return append(append(message, file...), text...)
}

const predictOneRow = `{"do": "predict", "model": "m", "want": "predictions",
	"data": {"rows": 1, "matrix": {"width": 2, "values": {"address": 64, "length": 2, "type": "f8"}}}}`

func twoWeights(t testing.TB) []byte {
	m := model.Model{
		Loss: "squared", Input: model.Input{Format: model.LIBSVM, LowestIndex: 1, HighestIndex: 2},
		Features: []string{"1", "2"}, Weights: []float64{10, 1},
	}
	var file bytes.Buffer
	if err := m.EncodeBinary(&file); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

func TestAWorkerAsksForWhatItLacks(t *testing.T) {
	replies, err := converse(request(nil, predictOneRow))
	if err != nil || !strings.Contains(string(replies), `"needs_model":true`) {
		t.Errorf("without a model: %q, %v", replies, err)
	}
	replies, err = converse(append(request(twoWeights(t), predictOneRow), lent.Bytes([]float64{4, 2})...))
	asked, predicted := lent.Bytes([]lent.Span{{Address: 64, Bytes: 16}}), lent.Bytes([]float64{42})
	if err != nil || !bytes.Contains(replies, asked) || !bytes.Contains(replies, predicted) {
		t.Errorf("with one: %q, %v", replies, err)
	}
}

func TestOldModelsMakeRoom(t *testing.T) {
	var models Models
	for k := range keptModels + 1 {
		if _, err := models.Add(string(rune('a'+k)), twoWeights(t)); err != nil {
			t.Fatal(err)
		}
		models.Find("a")
	}
	if models.Find("a") == nil || models.Find("b") != nil || models.Find("c") == nil {
		t.Error("the model that was used least lately should be the one to go")
	}
}

func FuzzRequests(f *testing.F) {
	f.Add(request(nil, `{"do": "fit", "fit": {}, "data": {"isTable": true, "columns": [{"unreadable": "map"}]}}`))
	f.Add(request([]byte("{}"), `{"do": "describe"}`))
	f.Add(request(nil, predictOneRow)[:40])
	f.Fuzz(func(_ *testing.T, requests []byte) { _, _ = converse(requests) })
}
