package diagnose

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

func grant(rules string) string {
	return fmt.Sprintf("Run ACL SETUSER with the user's name and %s on each node, and save the change.", rules)
}

func forbidden(err error) bool { return replyOf(err).Code() == "NOPERM" }

func missingRights(v *Visit) (findings []Finding) {
	denied := v.Denied
	if forbidden(v.Unanswered[RightsCheck]) {
		denied = []Right{{Name: "eval_ro"}}
	}
	var features []string
	names := map[string][]string{}
	for _, right := range denied {
		if right.clusterOnly && v.Report != nil && v.Report.Standalone {
			continue
		}
		if names[right.For] == nil {
			features = append(features, right.For)
		}
		names[right.For] = append(names[right.For], right.Name)
	}
	for _, feature := range features {
		f := Finding{
			Severity: Problem, Check: "missing-rights",
			Evidence: fmt.Sprintf("The user may not run %s, which the server needs.", strings.Join(names[feature], ", ")),
			Remedy:   grant("+" + strings.Join(names[feature], " +")),
		}
		if feature != "" {
			f.Severity, f.Evidence = Warning, strings.TrimSuffix(f.Evidence, ".")+" for "+feature+"."
		}
		if slices.Contains(names[feature], "set") {
			f.Remedy += " Its key patterns must allow writes too."
		}
		findings = append(findings, f)
	}
	return findings
}

// sources are the commands that checks depend on.
var sources = []struct {
	command, checks string
	clusterOnly     bool
}{
	{"CLUSTER SLOTS", "the node's view of the slots", true},
	{"CLUSTER NODES", "migrations, failed replicas and primaries without slots", true},
	{redisMigrations, "atomic migrations", true},
	{valkeyMigrations, "atomic migrations", true},
	{"CLUSTER INFO", "the cluster's state", true},
	{"INFO", "persistence, fsyncs, replica lag, memory, clients and the sizes of shards", false},
	{"CONFIG GET", "cluster-require-full-coverage and maxmemory-clients", false},
	{"SLOWLOG GET", "slow commands", false},
	{RightsCheck, "the rights that the server needs", false},
}

// unchecked lists the checks that could not be made, so that they do not look passed.
func unchecked(v *Visit) (findings []Finding) {
	add := func(check, evidence, remedy string) {
		findings = append(findings, Finding{Severity: Unchecked, Check: check, Evidence: evidence, Remedy: remedy})
	}
	for _, source := range sources {
		err := v.Unanswered[source.command]
		if err == nil || source.clusterOnly && v.Report != nil && v.Report.Standalone {
			continue
		}
		evidence := fmt.Sprintf("Could not check %s: %v.", source.checks, err)
		if _, ok := errors.AsType[*KeyDeniedError](err); ok {
			add("not-allowed", evidence, "Pass --sample-key with a key such as callers use.")
		} else if forbidden(err) {
			rule := "+" + strings.ToLower(strings.ReplaceAll(source.command, " ", "|"))
			add("not-allowed", evidence, fmt.Sprintf("Run the doctor as a user with %s.", rule))
		} else {
			add("not-available", evidence, fmt.Sprintf("The node does not run %s; check this by other means.", source.command))
		}
	}
	if strings.HasPrefix(v.Config["slowlog-log-slower-than"], "-") {
		add("not-available", "Could not check slow commands: the slow log is off.", "Run CONFIG SET slowlog-log-slower-than 10000.")
	}
	return findings
}
