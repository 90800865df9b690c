"""After an edit, a checkpoint's evaluations are judged anew, verified against the model, or set aside."""
