package bridge

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"runtime"
	"runtime/debug"

	"github.com/ringopt/ringopt/internal/lent"
)

// A Request is the JSON of a message from Python.
type Request struct {
	// Do is fit, predict, describe, names, table or save.
	Do string
	// Model is the key of the model to use, or of the one that a fit makes. The message's Bytes may hold that model.
	Model string
	// Data has the rows to fit or to predict, and Validation those to score a fit on.
	Data, Validation *lent.Data
	// Lender is the process whose memory holds the rows, or 0 to ask for them over the socket.
	Lender int

	Fit *Fit
	// Want and Threads are for predict.
	Want    string
	Threads int
	// Path and Format are for save.
	Path, Format string
}

// A Fit says what to fit, and where.
type Fit struct {
	// Command is train, cv or fit, and Flags are its own.
	Command string
	Flags   []string
	// Folder is where relative paths start.
	Folder string
	// Classifies tells classes from amounts. Labels has some of this rank's distinct labels: three, if it has so many.
	Classifies bool
	Labels     []string
	// CentersIntercepts makes those of a multinomial model add up to 0, which changes no probability.
	CentersIntercepts bool
	// Progress shows the command's progress on standard error.
	Progress bool
	// Place, if set, overrules the environment.
	Place *Place
}

// A Place makes the worker one rank of a job.
type Place struct {
	Rank, Size                          int
	Coordinator, Rendezvous, Job, Token string
	// SharesRows tells that all ranks are lent the same rows, and divide them. Otherwise each has its own.
	SharesRows bool
}

// Fitted is the result of a fit. It is empty on a rank whose Python does not need it.
type Fitted struct {
	Model   []byte // its file
	Summary json.RawMessage
}

// A Fitter does a request to fit.
type Fitter func(context.Context, *Request) (Fitted, error)

// A reply is the JSON of a message to Python.
type reply struct {
	Error string `json:"error,omitempty"`
	// Lost tells that the error is another rank's, or the network's.
	Lost bool `json:"lost,omitempty"`
	// NeedsModel asks for the request again, with the model.
	NeedsModel bool `json:"needs_model,omitempty"`

	Model   *Description    `json:"model,omitempty"`
	Summary json.RawMessage `json:"summary,omitempty"`
	Notes   []string        `json:"notes,omitempty"`
	Names   []string        `json:"names,omitempty"`
	Classes []string        `json:"classes,omitempty"`
}

// A LostError is the failure of a job that is no fault of its data or its flags.
type LostError struct{ error }

// Lost marks an error as a [LostError].
func Lost(err error) error { return LostError{err} }

type server struct {
	link   *Link
	fit    Fitter
	models Models
}

// Serve answers requests until Python closes the link.
func Serve(ctx context.Context, link *Link, fit Fitter) error {
	s := &server{link: link, fit: fit}
	for {
		var request Request
		bytes, err := link.Receive(&request)
		if err == io.EOF {
			return nil
		}
		if err != nil {
			return err
		}
		answer, err := s.answer(ctx, &request, bytes)
		if err != nil {
			answer = Message{JSON: reply{Error: err.Error(), Lost: errors.As(err, new(LostError))}}
		}
		if err := link.Send(answer); err != nil {
			return err
		}
		if request.Fit != nil && isLarge(request.Data) {
			// Otherwise an idle worker would keep the matrix, and the next fit would build its own beside it.
			debug.FreeOSMemory()
		}
	}
}

func isLarge(d *lent.Data) bool {
	const manyValues = 1 << 22
	return d != nil && (d.Rows*len(d.Columns) > manyValues || d.Matrix != nil && d.Matrix.Values.Length > manyValues)
}

func (s *server) answer(ctx context.Context, r *Request, bytes []byte) (Message, error) {
	loan := NewLoan(s.link, r.Lender)
	defer loan.End()
	for _, d := range []*lent.Data{r.Data, r.Validation} {
		if d == nil {
			continue
		}
		if err := d.Check(); err != nil {
			return Message{}, err
		}
		d.Memory = loan
	}
	if r.Do == "fit" && r.Fit != nil && r.Data != nil {
		return s.answerFit(ctx, r)
	}
	if len(bytes) > 0 {
		if _, err := s.models.Add(r.Model, bytes); err != nil {
			return Message{}, err
		}
	}
	m := s.models.Find(r.Model)
	if m == nil {
		return Message{JSON: reply{NeedsModel: true}}, nil
	}
	return use(ctx, m, r)
}

func (s *server) answerFit(ctx context.Context, r *Request) (Message, error) {
	fitted, err := s.fit(ctx, r)
	if err != nil || fitted.Model == nil {
		return Message{JSON: reply{}}, err
	}
	if r.Fit.CentersIntercepts {
		fitted.Model, err = centerIntercepts(fitted.Model)
		if err != nil {
			return Message{}, err
		}
	}
	m, err := s.models.Add(r.Model, fitted.Model)
	if err != nil {
		return Message{}, err
	}
	description, weights, err := m.Describe()
	return Message{weights, fitted.Model, reply{Model: &description, Summary: fitted.Summary}}, err
}

// use answers a request about a model.
func use(ctx context.Context, m *Model, r *Request) (Message, error) {
	switch {
	case r.Do == "predict" && r.Data != nil:
		const name = "X"
		defer lent.Offer(name, r.Data)()
		threads := runtime.GOMAXPROCS(0)
		if r.Threads > 0 {
			threads = min(r.Threads, threads)
		}
		numbers, notes, err := m.Predict(ctx, name, r.Data, r.Want, threads)
		return Message{Numbers: numbers, JSON: reply{Notes: notes}}, err
	case r.Do == "describe":
		description, weights, err := m.Describe()
		return Message{Numbers: weights, JSON: reply{Model: &description}}, err
	case r.Do == "names":
		names, err := m.Names()
		return Message{JSON: reply{Names: names}}, err
	case r.Do == "table":
		features, classes, figures, err := m.Table()
		return Message{Numbers: figures, JSON: reply{Names: features, Classes: classes}}, err
	case r.Do == "save":
		return Message{JSON: reply{}}, m.Save(r.Path, r.Format == "binary")
	}
	return Message{}, fmt.Errorf("the request to %q is not known; install the Python package again", r.Do)
}
