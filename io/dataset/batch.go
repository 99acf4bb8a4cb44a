package dataset

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/valyala/fastjson"

	"github.com/ringopt/ringopt/io/internal/jsonl"
	"github.com/ringopt/ringopt/io/internal/libsvm"
	"github.com/ringopt/ringopt/io/internal/table"
)

// A BatchReader reads JSON documents of the form {"rows": [...]}, for one goroutine at a time.
//
// For a model of a table, the rows mean what they would in a file of JSON Lines. For a model of
// LIBSVM rows, each is an object of indices and values, or a line of LIBSVM text as a string.
type BatchReader struct {
	// Remarks has the values that the model was not prepared for, since the caller last reset it.
	Remarks Remarks

	*batchRules
	json  fastjson.Parser
	frame Frame
	coder *table.Coder

	// exact takes keys as they are spelled. keys counts the distinct ones that it has met.
	exact        *jsonl.Parser
	keys         int
	metRespelled bool
	// matched pairs matchedKeys with the model's columns.
	matched     *jsonl.Parser
	matchedKeys []string

	libsvm libsvm.Parser
	lines  []byte
}

// batchRules are what the readers of one model share. The input has nothing but its options.
type batchRules struct {
	in          *Input
	objects     table.Objects
	isRespelled func(key string) bool
}

// BatchReaders returns a function that makes readers, which any goroutine may call. Of the options
// it uses only Encoder, which is nil for LIBSVM rows, and Columns.Missing.
func BatchReaders(options Options) func() *BatchReader {
	if options.Encoder == nil {
		return func() *BatchReader { return &BatchReader{} }
	}
	encoder := options.Encoder.WithMissing(options.Columns.Missing)
	in := &Input{options: Options{Encoder: encoder}, use: table.Predicting, first: &Source{}}
	rules := &batchRules{in: in, objects: in.objects(), isRespelled: table.Respelled(encoder.Names())}
	return func() *BatchReader {
		r := &BatchReader{batchRules: rules}
		r.coder = encoder.NewCoder(table.Predicting, nil, nil, &r.Remarks)
		return r
	}
}

// Read returns a block that is valid until the next call. An error in one row is a
// [*SyntaxError], whose Line is the row's position.
func (r *BatchReader) Read(document []byte) (*Block, error) {
	items, err := jsonl.ParseBatch(&r.json, document)
	if err != nil {
		return nil, err
	}
	if r.batchRules == nil || len(items) == 0 {
		return r.readIndexed(items)
	}
	if err := r.parse(items); err != nil {
		return nil, err
	}
	if len(r.in.options.Encoder.Vectors) > 0 {
		layout := Layout{Format: JSONL}
		layout.Names, layout.Vectors = r.frame.Names, r.frame.Vectors
		if err := r.in.checkVectors(&layout); err != nil {
			return nil, fmt.Errorf("the list of rows does not fit the model: %w", err)
		}
	}
	return r.coder.Encode(&r.frame)
}

// parse fills the frame. If a key is spelled unlike its column, it does so again, with the
// keys matched as a file's are. That goes by this document's keys alone.
func (r *BatchReader) parse(items []*fastjson.Value) error {
	// A parser remembers its keys, which must not fill the memory if they keep changing.
	const mostStrangeKeys = 10_000
	encoder := r.in.options.Encoder
	if r.exact == nil || r.keys > len(encoder.Columns)+mostStrangeKeys {
		r.exact, r.matched, r.keys = r.newExactParser(), nil, 0
	}
	if err := r.exact.ParseObjects(items, &r.frame); err != nil {
		return err
	}
	keys := r.frame.Names
	if !r.metRespelled || !slices.ContainsFunc(keys, r.isRespelled) {
		return nil
	}
	if r.matched == nil || !slices.Equal(keys, r.matchedKeys) {
		r.matched = jsonl.NewParser(r.request(encoder.Match(keys))).Following(r.objects)
		r.matchedKeys = keys
	}
	return r.matched.ParseObjects(items, &r.frame)
}

func (b *batchRules) request(jobNames map[string]string) table.Request {
	return b.in.request(&matching{Layout: &Layout{}, own: &Layout{}, jobNames: jobNames})
}

func (r *BatchReader) newExactParser() *jsonl.Parser {
	unmatched := r.request(nil)
	request := func(key string) (string, table.Kind) {
		r.keys++
		if r.isRespelled(key) {
			r.metRespelled = true
			return key, table.Text // so that the frame lists it
		}
		return unmatched(key)
	}
	return jsonl.NewParser(request).Following(r.objects)
}

// readIndexed writes the rows as LIBSVM text, and parses that.
func (r *BatchReader) readIndexed(items []*fastjson.Value) (*Block, error) {
	r.lines = r.lines[:0]
	for k, item := range items {
		if err := r.addLine(item); err != nil {
			return nil, &SyntaxError{Line: k, Cause: err.Error()}
		}
		r.lines = append(r.lines, '\n')
	}
	block, err := r.libsvm.Parse(r.lines)
	if err != nil || block.Len() == len(items) {
		return block, err
	}
	skipped := 0
	for skipped < block.Len() && int(block.Lines[skipped]) == skipped {
		skipped++
	}
	return nil, &SyntaxError{Line: skipped, Cause: "it is blank, or a comment; send {} for a row of zeros"}
}

const indexedForm = `the model was trained on LIBSVM rows, so send a row as {"3": 0.5, "17": 1} or "3:0.5 17:1"`

func (r *BatchReader) addLine(item *fastjson.Value) (err error) {
	if item.Type() == fastjson.TypeString && !bytes.ContainsAny(item.GetStringBytes(), "\r\n") {
		r.lines = append(r.lines, item.GetStringBytes()...)
		return nil
	}
	if item.Type() != fastjson.TypeObject {
		return errors.New("it is neither an object nor one line of text; " + indexedForm)
	}
	r.lines = append(r.lines, '0') // a label, without which a row of zeros would be a blank line
	item.GetObject().Visit(func(key []byte, value *fastjson.Value) {
		if err == nil {
			err = r.addPair(table.View(key), value)
		}
	})
	return err
}

func (r *BatchReader) addPair(index string, value *fastjson.Value) error {
	if _, err := strconv.ParseUint(index, 10, 64); err != nil {
		return fmt.Errorf("the key %s is not an index; %s", table.Quote(index), indexedForm)
	}
	r.lines = append(r.lines, ' ')
	r.lines = append(r.lines, index...)
	r.lines = append(r.lines, ':')
	switch value.Type() {
	case fastjson.TypeNumber:
		r.lines = value.MarshalTo(r.lines)
	case fastjson.TypeTrue:
		r.lines = append(r.lines, '1')
	case fastjson.TypeFalse:
		r.lines = append(r.lines, '0')
	default:
		return fmt.Errorf("the value of %s is not a number, and LIBSVM rows have no missing values; leave the key out for zero", index)
	}
	return nil
}
