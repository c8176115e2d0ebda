package terminal

// A ReportedError is a failure that a command's printed result already
// describes. Under --json, no second document is printed for it.
type ReportedError struct{ Err error }

func (e ReportedError) Error() string { return e.Err.Error() }
func (e ReportedError) Unwrap() error { return e.Err }
