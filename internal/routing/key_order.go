package routing

import (
	"cmp"
	"fmt"
)

// maxStepCommands bounds the commands in a step, so that its transaction does not block its node.
const maxStepCommands = 128

// An orderStep is one or more commands of an Ordered call that may start once the
// earlier commands on their keys are done.
//
// Commands on one key cannot simply be pipelined: the node might refuse the first
// with a redirect and run the second. Waiting for each reply is safe but slow. So
// consecutive commands on a single key form one step, and are sent in a
// transaction, which the node accepts or refuses as a whole. If the refusal is
// final, as when the server's user may not use MULTI, they are sent one by one.
type orderStep struct {
	commands   []*Command
	successors []*orderStep
	waitsFor   int // earlier steps that are not done

	inTx          bool
	started, done int // counts of commands
	// failure, if set, is the error of an earlier command that did not run or may
	// yet run. The commands after it fail, so that they cannot overtake it.
	failure *Error
}

// startInOrder appends to ready those of commands that depend on no other. The
// commands must be UserCommands of one call, in the call's order.
func startInOrder(commands, ready []*Command) []*Command {
	var steps []*orderStep
	last := make(map[string]*orderStep, len(commands))
	for _, c := range commands {
		keys := c.Keys()
		step := last[string(keys[0])]
		if step == nil || len(keys) > 1 || len(step.commands[0].Keys()) > 1 || len(step.commands) == maxStepCommands {
			step = new(orderStep)
			steps = append(steps, step)
			for _, key := range keys {
				step.waitFor(last[string(key)])
				last[string(key)] = step
			}
		}
		step.commands = append(step.commands, c)
	}
	for _, step := range steps {
		if len(step.commands) > 1 || step.waitsFor+len(step.successors) > 0 {
			for _, c := range step.commands {
				c.extra = &commandExtra{keys: c.extras().keys, step: step}
			}
		}
		if step.waitsFor == 0 {
			ready = append(ready, step.start())
		}
	}
	return ready
}

func (s *orderStep) waitFor(earlier *orderStep) {
	if earlier == nil || earlier == s {
		return
	}
	// Steps are added in order, so if s is a successor already, it is the last.
	if n := len(earlier.successors); n == 0 || earlier.successors[n-1] != s {
		earlier.successors = append(earlier.successors, s)
		s.waitsFor++
	}
}

// start returns the command to send first: the step's transaction, or its first command.
func (s *orderStep) start() *Command {
	if len(s.commands) == 1 || s.failure != nil {
		return s.next()
	}
	tx := newTransaction(s.commands[0].Slot, len(s.commands))
	tx.call, tx.extra.step, tx.extra.isStepTx, s.inTx = s.commands[0].call, s, true, true
	for _, c := range s.commands {
		tx.addPart(c)
		// Shared, so that if the call is aborted each fails with the transaction's last error.
		c.retry = tx.mutableState()
	}
	return &tx
}

// oneByOne replaces a transaction that the node refused, and returns the first command.
func (s *orderStep) oneByOne() *Command {
	s.inTx = false
	for _, c := range s.commands {
		c.retry = nil
	}
	return s.next()
}

func (s *orderStep) next() *Command {
	c := s.commands[s.started]
	s.started++
	if s.failure != nil {
		state := c.mutableState()
		state.blocked, state.lastErr = true, s.failure
	}
	return c
}

// commandDone appends to ready the commands that waited for c.
func (s *orderStep) commandDone(c *Command, ready []*Command) []*Command {
	if err := c.Err; s.failure == nil && err != nil && !err.isFinal() {
		s.failure = &Error{Cause: err.Cause, Node: err.Node, Err: fmt.Errorf("not sent, because an earlier command on its key failed: %w", err.Err)}
	}
	if s.done++; s.done < len(s.commands) {
		if !s.inTx && s.started < len(s.commands) {
			ready = append(ready, s.next())
		}
		return ready
	}
	for _, successor := range s.successors {
		successor.failure = cmp.Or(successor.failure, s.failure)
		if successor.waitsFor--; successor.waitsFor == 0 {
			ready = append(ready, successor.start())
		}
	}
	return ready
}
