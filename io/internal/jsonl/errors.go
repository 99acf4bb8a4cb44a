package jsonl

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
)

// lineForm is the remedy in several messages.
const lineForm = "JSON Lines has one whole object on each line, as `jq -c '.[]'` makes of a JSON array"

var errTooDeep = fmt.Errorf("the row is nested deeper than the limit of %d levels; flatten it", MaxDepth)

// explain words an error from fastjson for the user. That library's errors have no types,
// so it goes by their text.
func explain(line []byte, err error) error {
	message, tail, _ := strings.Cut(err.Error(), "; unparsed tail: ")
	switch {
	case strings.Contains(message, "too big depth"):
		return errTooDeep
	case bytes.Contains(line, []byte("Infinity")):
		return errors.New("the row has Infinity, which is not a finite number; correct it, or write null if it is missing")
	case strings.Contains(message, "for object key") || strings.HasSuffix(message, `unexpected tail: ","`):
		return fmt.Errorf("the line is not valid JSON: it has a stray comma, or a key without double quotes; %s", lineForm)
	case tail == `""`:
		return fmt.Errorf("the object is not complete, so the line is cut short or the JSON spans several lines; %s", lineForm)
	}
	return fmt.Errorf("the line is not valid JSON (%.80s); %s", innermostCause(message), lineForm)
}

// innermostCause drops what each level of nesting has added to a message of fastjson's.
func innermostCause(message string) string {
	for _, level := range []string{"JSON", "object value", "object key", "object", "array value", "array"} {
		message = strings.ReplaceAll(message, "cannot parse "+level+": ", "")
	}
	return message
}
