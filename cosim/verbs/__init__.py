"""One file for each command: the public function that joins the other parts."""
