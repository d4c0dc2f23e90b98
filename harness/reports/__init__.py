"""What people look at: tables, figures, animations and the HTML report."""
