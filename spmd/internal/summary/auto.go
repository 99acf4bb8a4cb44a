package summary

// An AutoFit is the summary of a final fit, with what a search chose for it.
type AutoFit struct {
	Summary
	Design
	// Command is the line of "ringopt train" that gives the same model, quoted for a POSIX shell.
	Command string `json:"command"`
}

// A Design is what a search chose, and why.
type Design struct {
	// Columns has the role of each column that could give features. It is empty unless the data is a table.
	Columns []ColumnRole `json:"columns,omitempty"`
	// Choices lists the loss, the terms and the penalties that the search chose.
	Choices []Choice `json:"choices"`
	// Estimate is nil if there were too few rows to make one.
	Estimate *Estimate `json:"estimate"`
	// SampleRows counts the rows that the search had, Trials the terms that it tried on them, and Fits its whole fits.
	SampleRows    int     `json:"sample_rows"`
	Trials        int     `json:"trials"`
	Fits          int     `json:"fits"`
	SearchSeconds float64 `json:"search_seconds"`
}

// A ColumnRole says what a column is taken for.
type ColumnRole struct {
	Name string `json:"name"`
	// Role is "amount", "code", "date", "text" or "id". It is "constant" for a column that has one value,
	// and "given" for one whose terms the options state.
	Role   string `json:"role"`
	Reason string `json:"reason"`
}

// A Choice is one decision of a search.
type Choice struct {
	// Kind is "loss", "penalty", "log", "standardize", or a kind of term. Value is as the flag of that name takes it.
	Kind   string `json:"kind"`
	Value  string `json:"value"`
	Reason string `json:"reason"`
}

// An Estimate scores the chosen model, and the best constant, on rows that had no part in choosing or fitting it.
type Estimate struct {
	Metrics  *Metrics `json:"metrics"`
	Baseline *Metrics `json:"baseline_metrics"`
	// Loss and BaselineLoss are the mean losses on those rows, under any class weights. LossStderr is the
	// standard error of their difference.
	Loss         float64 `json:"loss"`
	BaselineLoss float64 `json:"baseline_loss"`
	LossStderr   float64 `json:"loss_stderr"`
}
