"""What `plus` adds to the voting search: repair, local refinement, neighbours and restarts."""
