package jsonl

import (
	"errors"
	"fmt"
	"strings"

	"github.com/valyala/fastjson"

	"github.com/ringopt/ringopt/io/internal/rows"
	"github.com/ringopt/ringopt/io/internal/table"
)

// batchForm is the remedy in several messages.
const batchForm = `send {"rows": [{"column": value, ...}, ...]}`

// ParseBatch returns the items of a document of the form {"rows": [...]}. They last until the parser's next use.
func ParseBatch(parser *fastjson.Parser, document []byte) ([]*fastjson.Value, error) {
	// The JSON parser takes a hundred bytes for each value, so count them first.
	if len(document) > 2*table.MaxColumns && countCommas(document) > table.MaxColumns {
		return nil, fmt.Errorf("there are more values than the limit of %d; send fewer rows at a time", table.MaxColumns)
	}
	root, err := parser.ParseBytes(Trim(document))
	if err != nil {
		return nil, explainBatch(err)
	}
	list := root.Get("rows")
	switch {
	case !hasType(list, fastjson.TypeArray):
		return nil, errors.New(`there is no list called "rows"; ` + batchForm)
	case root.GetObject().Len() > 1:
		return nil, errors.New(`there are other keys beside "rows"; ` + batchForm)
	}
	return list.GetArray(), nil
}

func explainBatch(err error) error {
	message, tail, _ := strings.Cut(err.Error(), "; unparsed tail: ")
	if strings.Contains(message, "too big depth") {
		return errTooDeep
	}
	if tail == `""` {
		return errors.New("the JSON is empty or cut short; " + batchForm)
	}
	return fmt.Errorf("the JSON is not valid (%.120s); %s", innermostCause(message), batchForm)
}

// ParseObjects is [Parser.Parse] for rows that are parsed as JSON already. Each counts as a line.
func (p *Parser) ParseObjects(objects []*fastjson.Value, f *table.Frame) error {
	p.begin(f)
	for _, object := range objects {
		if object.Type() != fastjson.TypeObject {
			return &rows.SyntaxError{Line: f.LineCount, Cause: "it is not a JSON object; " + batchForm}
		}
		if err := p.addRow(object); err != nil {
			return &rows.SyntaxError{Line: f.LineCount, Cause: err.Error()}
		}
		f.LineCount++
	}
	return nil
}
