"""What is tested and who tests it: Gymnasium environments and testers, on one footing."""
