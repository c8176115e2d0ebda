package main

// plan returns the groups that the flags select.
func (s *settings) plan() []group {
	var groups []group
	for _, together := range workloads() {
		var g group
		for _, w := range together {
			for _, service := range w.services {
				if s.selects(w) && s.services.MatchString(service.name) && (!service.needsEarlierBuild() || s.earlier != "") {
					g = append(g, &candidate{workload: w, service: service})
				}
			}
		}
		if len(g) > 0 {
			groups = append(groups, g)
		}
	}
	return groups
}

// selects reports whether -only names the workload or its section.
func (s *settings) selects(w workload) bool {
	return s.only.MatchString(w.section) || s.only.MatchString(w.name)
}
