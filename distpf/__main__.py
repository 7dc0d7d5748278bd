from distpf.cli import main

main()
